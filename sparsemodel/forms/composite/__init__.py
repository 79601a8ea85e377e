"""Sums of known functions of affine expressions."""
