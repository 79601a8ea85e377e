"""The LASSO, basis pursuit and their kin, and least squares: a matrix A and measurements b."""
