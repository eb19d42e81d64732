"""Estimators: one subpackage for each kind of data."""
