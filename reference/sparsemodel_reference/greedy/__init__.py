"""Greedy and thresholding methods, which work on supports."""

from sparsemodel_reference.greedy import exhaustive, gomp, iht, mp, omp, prony, revising, thresholding

__all__ = ["exhaustive", "gomp", "iht", "mp", "omp", "prony", "revising", "thresholding"]
