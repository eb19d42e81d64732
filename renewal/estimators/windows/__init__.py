"""Estimators for event histories seen through windows, and the design of such studies."""
