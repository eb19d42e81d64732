"""Processes whose repairs do not renew: their simulation, and their expected numbers of events."""
