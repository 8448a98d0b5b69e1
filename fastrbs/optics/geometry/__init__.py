"""Where the beam runs, and what stands in its way. No fields."""
