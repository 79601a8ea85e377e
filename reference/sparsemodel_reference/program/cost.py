"""The seconds that the interior-point method takes, from the shapes and the numbers of entries alone."""

import sparsemodel as sm
from sparsemodel_reference.shared.rates import MULTIPLICATION

STEPS = 18  # with the start and the jump; from 6 on easy problems to 40 on hard ones
START, STEP = 1e-3, 3e-4  # in Python, whatever the size
PER_ENTRY = 5e-7  # of a matrix, in a whole run: to balance and copy it, and for its products
PER_UNKNOWN = 3e-6  # a variable or a row, in a whole run
SPARSE_MULTIPLICATION = 5e-10


def interior_point(p: sm.QP) -> float:
    """Counts do not tell how a sparse factor fills. It is taken to fill as that of a grid does (George, 1973)."""
    m, n = p.b_ub.size + p.b_eq.size, p.q.size
    in_A, in_P = sm.linalg.entries(p.A_ub) + sm.linalg.entries(p.A_eq), sm.linalg.entries(p.P)
    side = min(m, n) if in_P <= n else n
    # Each line of A along its longer side adds an outer product to the normal equations.
    products = in_A**2 / max(m, n) / 2
    dense = MULTIPLICATION * (side**3 / 4 + products)
    sparse = SPARSE_MULTIPLICATION * (products + (in_A + in_P) ** 1.5)
    return START + PER_ENTRY * (in_A + in_P) + PER_UNKNOWN * (m + n) + STEPS * (STEP + min(dense, sparse))
