"""Benchmarks, the accuracy survey, the validation tables and the paper's figures."""
