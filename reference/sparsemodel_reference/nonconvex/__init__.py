"""Methods that follow a non-convex penalty from a smooth or convex start to the count of non-zeros."""

from sparsemodel_reference.nonconvex import ide, ipp, irls, isp, l0soft, scsa

__all__ = ["ide", "ipp", "irls", "isp", "l0soft", "scsa"]
