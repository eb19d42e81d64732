"""The machinery that makes a family from a user's function, or from one of SciPy's."""
