"""What the estimates of all the families share. They are rough, and set so that two cross where the faster changes."""

import math

import sparsemodel as sm

START_SECONDS = 5e-4  # that any solve takes in Python
SECONDS_PER_MULTIPLICATION = 5e-10
ENTRY_IN_A_FACTOR = 200  # multiplications over a whole run, for each entry of a sparse matrix that is factorised


def seconds(multiplications: float) -> float:
    return START_SECONDS + SECONDS_PER_MULTIPLICATION * multiplications


def level_at(crossing: float, work: float) -> float:
    """The work of a method that is level with a direct one at `crossing`, and grows as the root of that one's."""
    return math.sqrt(crossing * work)


def pass_per_rank(A: sm.Operator) -> float:
    """The work of a method that takes one product for each column that can be in a basis."""
    return float(sm.linalg.entries(A)) * min(A.shape)


def dense_work(A: sm.Operator) -> float:
    """The work of factorising A as a dense matrix."""
    m, n = A.shape
    return float(m) * n * min(m, n)


def factorising(*matrices: sm.Operator) -> float:
    """Seconds for a method that factorises a system made of these."""
    dense = sum(pass_per_rank(A) for A in matrices if A.storage == "dense")
    return seconds(dense + ENTRY_IN_A_FACTOR * sum(sm.linalg.entries(A) for A in matrices if A.storage != "dense"))
