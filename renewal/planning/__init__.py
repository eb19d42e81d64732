"""Decisions from a known law: study design, replacement, spares and availability."""
