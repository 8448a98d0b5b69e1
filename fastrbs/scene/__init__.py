"""What the user describes: frozen, checked values. Nothing here solves."""
