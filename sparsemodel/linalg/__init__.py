"""Factorisations of symmetric and Hermitian matrices, chosen by their structure, and estimates of what they cost."""

from sparsemodel.linalg.choice import factorise, is_definite
from sparsemodel.linalg.counts import entries, work
from sparsemodel.linalg.factors import Factor, LowRank, SparseLDL

__all__ = ["Factor", "LowRank", "SparseLDL", "entries", "factorise", "is_definite", "work"]
