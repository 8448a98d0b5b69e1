"""Accuracy: surveys of seeded random links, and comparisons with outside values."""
