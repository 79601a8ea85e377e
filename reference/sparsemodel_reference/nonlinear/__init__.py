"""Solvers of smooth problems that need not be convex, and of those with nonlinear constraints."""
