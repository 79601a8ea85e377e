"""Factorisations of symmetric and Hermitian matrices, chosen by their structure, and estimates of what they cost."""

from sparsemodel.linalg.choice import factorise, is_definite
from sparsemodel.linalg.counts import announce, entries, work
from sparsemodel.linalg.factors import Factor, LowRank, SparseLDL

__all__ = ["Factor", "LowRank", "SparseLDL", "announce", "entries", "factorise", "is_definite", "work"]
