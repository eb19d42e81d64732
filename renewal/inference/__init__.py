"""What all estimators share: one optimiser, the fit result, tests and the bootstrap."""
