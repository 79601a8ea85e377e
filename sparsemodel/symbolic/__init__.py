"""CVXPY trees read as sums of known functions of affine maps."""
