"""Paths, cross-validation and the choice of lam."""
