"""Solvers of trusses."""
