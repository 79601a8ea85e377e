"""Problem classes, a folder for each family: data, objective, CVXPY statement, certificate and recognition."""
