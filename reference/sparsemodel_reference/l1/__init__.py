"""Solvers of the LASSO, basis pursuit and their kin."""
