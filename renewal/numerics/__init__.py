"""Interpolation and quadrature of functions that are held as logarithms."""
