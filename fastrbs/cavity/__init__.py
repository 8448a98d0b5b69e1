"""Parts and geometry; the cat's eye, the channels and the round trip; the eigen-solvers."""
