"""Questions about one cavity: its modes, its steady state and its best path."""
