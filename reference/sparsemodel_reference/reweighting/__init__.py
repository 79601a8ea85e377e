"""Methods that solve a sequence of weighted least-squares problems."""

from sparsemodel_reference.reweighting import irls

__all__ = ["irls"]
