"""Which sums `douglas-rachford` takes, and the seconds that it needs for them."""

import sparsemodel as sm
from sparsemodel_reference.composite.spectral.anderson import MEMORY
from sparsemodel_reference.composite.spectral.copies import OF_EIGENVALUES, is_spectral
from sparsemodel_reference.shared.rates import CALL, DENSE_ENTRY, EIGEN, ENTRY, MULTIPLICATION, SPARSE_ENTRY

# Steps: where squares or log det curve most entries, for a low rank by a nuclear norm, and for the rest.
CURVED_STEPS, NUCLEAR_STEPS, FLAT_STEPS = 35, 60, 300
SET_UP, CALLS_PER_TERM = 2000, 40
PASSES = 30 + MEMORY  # over the copies, in a step
SVD = 1.8  # against the eigenvectors of a matrix of the shorter side
LARGEST_SYSTEM = 1e11  # multiplications


def _system(p: sm.Composite) -> tuple[float, float]:
    """The entries and the multiplications of the factor for the rows that tie several unknowns together."""
    wide = [term.A for term in p.terms if sm.linalg.entries(term.A) > term.b.size]
    rows, entries, n = sum(A.shape[0] for A in wide), sum(map(sm.linalg.entries, wide)), p.linear.size
    # The rows that share a column make a dense block.
    shared = min(entries / n, rows)
    return rows * shared, entries * shared + rows * shared**2 / 3


def refusal(p: sm.Composite) -> str | None:
    if not any(map(is_spectral, p.terms)):
        return "it needs a term of the eigenvalues or singular values of a matrix"
    held, work = _system(p)
    if work > LARGEST_SYSTEM:
        return "too many rows of its terms share their unknowns"
    return sm.linalg.too_large(3 * held + (2 * MEMORY + 30) * sum(term.b.size for term in p.terms))


def decomposition(term: sm.Term) -> float:
    """Seconds for the prox of a spectral term."""
    n, longer = min(term.shape), max(term.shape)
    eigenvectors = 15 * CALL + EIGEN * n * n * (n + 600)
    if type(term.function) in OF_EIGENVALUES:
        return eigenvectors + MULTIPLICATION * n**3 / 2
    return SVD * eigenvectors + 4 * MULTIPLICATION * (longer - n) * n * n


def seconds(p: sm.Composite) -> float | None:
    if not (spectral := [term for term in p.terms if is_spectral(term)]):
        return None
    kinds = {type(term.function) for term in p.terms}
    squared = sum(term.b.size for term in p.terms if isinstance(term.function, sm.prox.Squares | sm.prox.L2))
    steps = NUCLEAR_STEPS if sm.prox.Nuclear in kinds else FLAT_STEPS
    if sm.prox.LogDet in kinds or 2 * squared >= p.linear.size:
        steps = CURVED_STEPS
    held, work = _system(p)
    step = sum(map(decomposition, spectral)) + CALLS_PER_TERM * CALL * len(p.terms) + DENSE_ENTRY * held
    for term in p.terms:
        per_entry = DENSE_ENTRY if term.A.storage == "dense" else SPARSE_ENTRY
        step += PASSES * ENTRY * term.b.size + 2 * per_entry * sm.linalg.entries(term.A)
    # A linear system in place of a prox leaves more copies to agree.
    return SET_UP * CALL + 4 * MULTIPLICATION * work + steps * (1.5 if held else 1) * step
