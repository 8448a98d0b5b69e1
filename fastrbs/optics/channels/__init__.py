"""The ways across the room."""
