"""The seconds that `admm`, `pdhg` and `davis-yin` expect to take: a count of steps, times the seconds of one.

The count grows with how far a change must spread through x. Differences of order k on a grid of side L have a
condition number of about Lᵏ. `pdhg` takes steps in proportion to that, and `admm`, which solves with them, to its root.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.metric import built_entries
from sparsemodel_reference.composite.systems import LONG_ROW, MOST_DENSE, SMALL
from sparsemodel_reference.shared.common import inner
from sparsemodel_reference.shared.rates import CALL, DENSE_ENTRY, EIGEN, ENTRY, MULTIPLICATION, SPARSE_ENTRY

prox = sm.prox

STEPS = 20  # times the logarithm of the size, on a strongly convex problem that is well conditioned
WELL_CONDITIONED = 100
THROUGH_A_MATRIX, NOT_SMOOTH = 2, 3  # times as many, where the curvature comes by way of a matrix, or there is none
PIECEWISE_LINEAR, MANY_ROWS = 6, 100  # and again, where the solution is a vertex among so many rows
WIDEST_DIFFERENCE = 5  # entries in a row
ON_A_GRID = 1.5  # dimensions, from which differences are no longer those of a series

CHECKS, CHECK_STEPS = 10, 8  # certificates in a run, and the steps that each is worth beside its calls
RENEWALS = 5  # factorisations in a run
TRANSFORM_ENTRY = 2e-8  # of x, there and back
FACTOR_WORK, ORDERING_ENTRY = 5e-10, 2e-7  # of a sparse factorisation
ITERATED_ENTRY, SORTED_ENTRY = 1.5e-7, 2e-8  # in a prox
CG_STEPS = 10  # for one solve

BY_SORTING = (prox.SumLargest, prox.DotSort, prox.SortedL1, prox.LInf, prox.L1Ball, prox.Simplex, prox.Max)
OF_SEQUENCES = (prox.TotalVariation, prox.Monotone)
POLYHEDRAL = {prox.L1, prox.Quantile, prox.Hinge, prox.Box, prox.LInfBall, *BY_SORTING, *OF_SEQUENCES}
BY_ITERATION = {prox.Logistic, prox.Poisson, prox.Softmax, prox.Entropy, prox.RelativeEntropy, prox.Power}
DECOMPOSITIONS = {prox.Nuclear: 2, prox.Spectral: 2, prox.LogDet: 1, prox.Semidefinite: 1}  # an SVD is worth two

_gains: WeakKeyDictionary[sm.Operator, float] = WeakKeyDictionary()
_structures: WeakKeyDictionary[object, "_Structure"] = WeakKeyDictionary()


def pdhg(p: sm.Composite) -> float | None:
    if p.splitting.h.is_smooth:
        return None
    shape = _structure(p)
    return _run(p, shape.unpreconditioned * shape.steps * shape.condition, shape.step)


def admm(p: sm.Composite) -> float | None:
    if not p.splitting.h.terms or p.stack.is_smooth:
        return None
    shape = _structure(p)
    setup, solve = _system(p, shape)
    return setup + _run(p, shape.steps * math.sqrt(shape.condition), shape.step + solve + 10 * CALL)


def davis_yin(p: sm.Composite) -> float | None:
    h = p.splitting.h
    if h.is_smooth or any(term.selection is None and not term.function.is_smooth for term in h.terms):
        return None
    shape = _structure(p)
    # It takes a third product for its line search, and gradients in place of proxes.
    step = shape.step + sum(_product(term.A) - _prox(term) for term in h.terms if term.function.is_smooth)
    # It has no momentum, so it gains only where the problem is well conditioned.
    return _run(p, shape.unpreconditioned**2 * shape.steps / 2 * shape.condition, step)


def _structure(p: sm.Composite) -> "_Structure":
    if p.splitting not in _structures:
        _structures[p.splitting] = _Structure(p)
    return _structures[p.splitting]


class _Structure:
    """What the shapes and the kinds of the terms tell of the count of steps, and of the seconds of one."""

    def __init__(self, p: sm.Composite) -> None:
        n, h = p.linear.size, p.splitting.h
        coupling = [term for term in h.terms if term.selection is None]
        self.differences = [term for term in coupling if _is_difference(term) and not term.function.is_smooth]
        rows = sum(term.b.size for term in self.differences)
        self.dimensions = max(rows / n, 1.0)
        order = max((_row_length(term) - 1 for term in self.differences), default=0.0)
        # A change need only spread to the nearest entry that is given.
        self.fixed = min(sum(term.b.size for term in p.splitting.g.terms if _is_equation(term)), n - 1)
        condition = max([min(rows, n / (1 + self.fixed)) ** (order / self.dimensions), *map(_chain, coupling)])
        self.condition = max(condition / WELL_CONDITIONED, 1.0)

        # Without a solve, the conditioning of the data counts too, and no estimate sees it.
        data = [term for term in coupling if term not in self.differences]
        self.unpreconditioned = THROUGH_A_MATRIX if any(term.b.size > 1 for term in data) else 1

        smooth = [term for term in p.terms if term.function.is_smooth]
        is_strong = sum(term.b.size for term in smooth if term.selection is not None or not self.differences) >= n
        self.steps = STEPS * math.log(n + h.b.size) * (1 if is_strong else THROUGH_A_MATRIX if smooth else NOT_SMOOTH)
        is_vertex = all(type(term.function) in POLYHEDRAL for term in p.terms)
        if is_vertex or any(type(term.function) in POLYHEDRAL and _has_many_rows(term) for term in data):
            self.steps *= PIECEWISE_LINEAR
        if self.differences and not is_strong:
            self.unpreconditioned = THROUGH_A_MATRIX

        self.width = 2 if p.linear.dtype.kind == "c" else 1
        passes = ENTRY * (12 * n + 8 * p.stack.b.size) + 2 * sum(_product(term.A) for term in h.terms)
        self.step = 15 * CALL * (1 + len(p.terms)) + self.width * passes + sum(map(_prox, p.terms))


def _row_length(term: sm.Term) -> float:
    return built_entries(term.A) / term.b.size


def _is_difference(term: sm.Term) -> bool:
    return term.A.storage == "sparse" and _row_length(term) <= WIDEST_DIFFERENCE


def _is_equation(term: sm.Term) -> bool:
    return type(term.function) is prox.Box and term.function.takes_complex


def _has_many_rows(term: sm.Term) -> bool:
    """Those of a fast transform hardly get in each other's way."""
    return term.A.storage != "matrix-free" and term.b.size > MANY_ROWS


def _chain(term: sm.Term) -> float:
    """The condition number that comes of running sums, or of equations that each lead to the next."""
    A = term.A
    is_recursive = A.storage == "sparse" and sm.linalg.entries(A) < 3 * A.shape[0] < built_entries(A)
    if is_recursive or A.storage == "matrix-free":
        return _gain(A)
    if A.storage == "sparse" and _is_equation(term):
        return (term.b.size / max(_row_length(term), 1)) ** 2
    return 1.0


def _gain(A: sm.Operator) -> float:
    """By how much more than a random vector A stretches a constant one, in squares. It takes one product, once."""
    if A not in _gains:
        image = A @ np.ones(A.shape[1], A.dtype)
        _gains[A] = inner(image, image) / (inner(A.column_scales, A.column_scales) or 1.0)
    return _gains[A] ** 2 / WELL_CONDITIONED


def _run(p: sm.Composite, steps: float, step: float) -> float:
    return steps * step + CHECKS * (CHECK_STEPS * step + 150 * CALL * len(p.terms))


def _product(A: sm.Operator) -> float:
    if (copies := sm.linalg.repeated(A)) and copies[0].storage == "dense":
        return sm.linalg.entries(copies[0]) * (2 * DENSE_ENTRY + copies[1] * MULTIPLICATION)
    return sm.linalg.entries(A) * (DENSE_ENTRY if A.storage == "dense" else SPARSE_ENTRY / 2)


def _prox(term: sm.Term) -> float:
    """Beyond a few passes."""
    f, kind = term.function, type(term.function)
    if kind in DECOMPOSITIONS:
        short, long = sorted(term.shape)
        return DECOMPOSITIONS[kind] * EIGEN * short * long * (short + 600)
    if type(f) is prox.Affine:
        return 30 * CALL + 8 * DENSE_ENTRY * math.prod(f.A.shape)
    if kind in BY_ITERATION:
        return 50 * CALL + ITERATED_ENTRY * term.b.size
    return 15 * CALL + SORTED_ENTRY * term.b.size if kind in (*BY_SORTING, *OF_SEQUENCES, prox.SquaredL1) else 0.0


def _system(p: sm.Composite, shape: _Structure) -> tuple[float, float]:
    """The seconds for all the factorisations of `admm`, and for one solve."""
    n, terms, step, width = p.linear.size, p.splitting.h.terms, shape.step, shape.width
    if n <= SMALL:
        return _dense(n, sum(term.b.size for term in terms))
    if any(term.A.storage == "matrix-free" for term in terms):
        is_on_grid = shape.differences and all(term.A.storage != "dense" for term in terms)
        return 30 * step, TRANSFORM_ENTRY * width * n if is_on_grid else CG_STEPS * step
    long = [term for term in terms if term.A.storage == "dense" or _row_length(term) > LONG_ROW * math.sqrt(n)]
    k = sum(term.b.size for term in long)
    if 2 * k > n or k * n > MOST_DENSE**2:
        return _dense(n, k) if n <= MOST_DENSE else (0.0, CG_STEPS * step)
    setup, solve = _sparse(n - shape.fixed, [term for term in terms if term not in long], shape)
    border = k * n * (MULTIPLICATION * k + 12 * ENTRY) + (k * solve if shape.differences else 0.0)
    return setup + RENEWALS * border, width * solve + 2 * DENSE_ENTRY * k * n


def _dense(n: int, rows: int) -> tuple[float, float]:
    gram = n * rows * (MULTIPLICATION * n / 2 + 12 * ENTRY)
    return gram + RENEWALS * n * n * (MULTIPLICATION * n / 6 + 12 * ENTRY), 3 * DENSE_ENTRY * n * n


def _sparse(n: int, terms: list[sm.Term], shape: _Structure) -> tuple[float, float]:
    """The factor ends in dense blocks: the separator of a grid, the copies of a matrix, or all that the rows tie."""
    wide = [term for term in terms if _row_length(term) > WIDEST_DIFFERENCE and _chain(term) < WELL_CONDITIONED]
    blocks, side = 1, n ** (1 - 1 / shape.dimensions)
    for term in wide if shape.dimensions < ON_A_GRID else ():
        copies = (sm.linalg.repeated(term.A) or (term.A, 1))[1]
        if (own := min(term.A.shape[1], 3 * term.b.size) / copies) > side:
            blocks, side = copies, own
    products = sum(term.b.size * _row_length(term) ** 2 for term in terms)
    entries = min(products, sum(map(built_entries, (term.A for term in terms))) + blocks * side**2)
    entries *= n / (n + shape.fixed)
    renewal = 500 * CALL + ORDERING_ENTRY * entries + FACTOR_WORK * blocks * side**3 / 3
    solve = TRANSFORM_ENTRY * n / (1 if shape.differences else 10) + SPARSE_ENTRY * blocks * side**2
    # An image needs one factor at most, since its transform serves wherever the penalties change their ratios.
    return SPARSE_ENTRY * products + (RENEWALS if shape.dimensions < ON_A_GRID else 1) * renewal, solve
