"""Estimators for counts of events in periods of known length."""
