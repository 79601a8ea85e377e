"""Solvers for sums with a function of the eigenvalues or the singular values of a matrix."""
