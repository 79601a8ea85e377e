"""Operator-splitting methods."""

from sparsemodel_reference.splitting import admm, douglas_rachford

__all__ = ["admm", "douglas_rachford"]
