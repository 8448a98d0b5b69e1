"""Eigen-solvers of a function on arrays. They know nothing of optics."""
