"""Factorisations of symmetric and Hermitian matrices, chosen by their structure, and estimates of what they cost."""

from sparsemodel.linalg.choice import factorise, is_definite
from sparsemodel.linalg.counts import announce, entries, work
from sparsemodel.linalg.factors import Factor, LowRank, SparseLDL
from sparsemodel.linalg.memory import too_large
from sparsemodel.linalg.pattern import Pattern
from sparsemodel.linalg.structure import blocks, repeated

__all__ = [
    "Factor",
    "LowRank",
    "Pattern",
    "SparseLDL",
    "announce",
    "blocks",
    "entries",
    "factorise",
    "is_definite",
    "repeated",
    "too_large",
    "work",
]
