"""Modulated renewal processes: the baseline hazard and outside influence, estimated together."""
