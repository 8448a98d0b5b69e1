"""What reflects the light at either end of a cavity."""
