"""Dictionary learning, and the design of incoherent frames."""

from sparsemodel_reference.dictionary import ksvd, mod

__all__ = ["ksvd", "mod"]
