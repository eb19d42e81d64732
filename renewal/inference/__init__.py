"""What all estimators share: formulas, one optimiser, the fit result, tests and the bootstrap."""
