"""Solvers for penalties and sets that are not convex. They end on stationary points."""
