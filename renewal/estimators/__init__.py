"""Estimators: one subpackage for each model, and beside them what several share."""
