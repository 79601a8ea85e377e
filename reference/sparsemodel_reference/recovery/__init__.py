"""Greedy, thresholding and non-convex methods for few non-zeros."""
