"""Solvers of trend filters."""
