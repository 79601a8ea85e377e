"""Solvers of sums of terms."""
