"""Decisions from a known law: Fisher information and study design."""
