"""Dictionary learning, and the design of incoherent frames."""

from sparsemodel_reference.dictionary import bsc, highdim, ifd_ampm, ink_svd, ipr, ksvd, mod, online, proximal, sidco

__all__ = ["bsc", "highdim", "ifd_ampm", "ink_svd", "ipr", "ksvd", "mod", "online", "proximal", "sidco"]
