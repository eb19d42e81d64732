"""Renewal processes: their counts, their simulation and their histories."""
