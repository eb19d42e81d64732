"""Counts of any size, by inverting their Laplace transform."""
