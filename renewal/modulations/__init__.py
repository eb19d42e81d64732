"""Modulations: how outside influence multiplies the hazard over calendar time."""
