"""Fit the unknown numbers of a link to measurements, and predict with the uncertainty that is left."""
