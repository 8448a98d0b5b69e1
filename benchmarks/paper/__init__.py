"""The paper: its figures, and its method as it is written."""
