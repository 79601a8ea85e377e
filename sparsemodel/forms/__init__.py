"""Problem classes: one file each, with its data, objective, CVXPY statement, certificate and rule of recognition."""
