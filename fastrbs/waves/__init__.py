"""Fields, grids and sampling rules; parallel, shifted, tilted and sliding-window propagation."""
