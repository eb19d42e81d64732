"""Replicated, parallel, resumable simulation studies."""
