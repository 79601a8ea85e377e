"""Sparse approximation with a count of non-zeros."""
