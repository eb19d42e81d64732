"""Estimators of the number of sources, from the events of those seen so far."""
