"""Cone programs, and the CVXPY problems that are certified through them."""
