"""Solvers of least squares."""
