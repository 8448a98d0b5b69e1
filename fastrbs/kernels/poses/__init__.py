"""The work that is done for each of many poses: its geometry, and its mode from tables."""
