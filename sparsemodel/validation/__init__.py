"""Solvers held against the ground truth."""
