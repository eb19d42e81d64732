"""Renewal processes: their counts and their simulation."""
