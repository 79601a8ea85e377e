"""Solvers of linear and quadratic programs."""
