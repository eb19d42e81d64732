"""Repair rules: the contract, the built-ins, and the virtual ages that they give."""
