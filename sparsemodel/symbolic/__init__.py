"""CVXPY trees read into neutral terms, evaluated at points, and compiled to cone programs."""
