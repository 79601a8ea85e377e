"""The seconds that one core of a current processor takes for the steps from which solvers estimate their cost."""

CALL = 1e-6  # of NumPy, on a short array
ENTRY = 4e-10  # of an array, in one pass of NumPy
DENSE_ENTRY = 1.8e-10  # of a dense matrix, in its product with a vector
SPARSE_ENTRY = 1.5e-9  # of a sparse one
MULTIPLICATION = 4.5e-11  # in a product or a factorisation of dense matrices
EIGEN = 1e-10  # times n²(n + 600), for the eigenvectors of a symmetric matrix of side n
