"""Processes whose units differ by an effect that is not known: their counts, and their simulation."""
