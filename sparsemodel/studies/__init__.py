"""Comparison studies: many solvers on many problems, stored as they run, and reported."""
