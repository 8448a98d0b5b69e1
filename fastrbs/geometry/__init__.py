"""The geometry of a path through the room, as scalar functions that run as plain Python and compiled."""
