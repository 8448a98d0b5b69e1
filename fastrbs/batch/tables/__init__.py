"""The tables of one hardware: their basis, the ends and the crossing in it, and how poses are looked up."""
