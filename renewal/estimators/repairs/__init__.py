"""Repairs that are not as good as new."""
