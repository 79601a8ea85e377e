"""The seconds that a step of the interior point takes in each layout, and so those of a whole run."""

import math
from typing import NamedTuple

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.interior.lifting import is_known
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.rates import CALL, DENSE_ENTRY, ENTRY, MULTIPLICATION, SPARSE_ENTRY

STEPS = 16
SPARSE_SHARE = 5  # a row that fills more than one in so many columns is multiplied more quickly by BLAS
PRODUCTS = 10  # with K or its transpose, in a step
STEP_CALLS, PIECE_CALLS, ROW_PASSES = 150, 90, 150
SHORT_ROW = 8  # entries
BORDERED_CALLS = 150  # more than the dense layout makes
SETUP_CALLS, TERM_CALLS = 1500, 500  # with the proof

OF_CONES = (sm.prox.Groups, sm.prox.L2, sm.prox.L2Ball, sm.prox.SecondOrderCone)  # they take twice the calls
BY_ROWS = (sm.prox.Groups, sm.prox.SecondOrderCone, sm.prox.Max, sm.prox.Softmax, sm.prox.RelativeEntropy)


class Shape(NamedTuple):
    """Of the rows that make the Newton system: how many sparse ones there are of each length, and how many dense."""

    n: int
    lengths: Array
    counts: Array
    dense_rows: int

    def assembly(self, longest: float) -> float:
        """The multiplications for the sparse rows of up to this length."""
        return float((self.counts * (self.lengths <= longest)) @ (self.lengths * (self.lengths + 4.0))) / 2

    def beyond(self, longest: float) -> tuple[int, float]:
        """How many other rows there are, and their entries."""
        counts = self.counts * (self.lengths > longest)
        return self.dense_rows + int(counts.sum()), float(self.dense_rows) * self.n + float(counts @ self.lengths)


class Estimate(NamedTuple):
    seconds: float
    numbers: float  # that are held in memory


def dense(shape: Shape) -> Estimate:
    n, (rows, entries) = float(shape.n), shape.beyond(shape.n / SPARSE_SHARE)
    products = MULTIPLICATION * (entries**2 / max(rows, 1) / 2 + n**3 / 6)
    passes = SPARSE_ENTRY * shape.assembly(n / SPARSE_SHARE) + ENTRY * (3 * entries + 12 * n * n)
    return Estimate(products + passes, 4 * n * n + 2 * entries)


def bordered(shape: Shape, longest: float, inner: Estimate) -> Estimate:
    """With the rows beyond this length around an `inner` factor."""
    n, (k, entries) = float(shape.n), shape.beyond(longest)
    if inner.numbers <= n and SPARSE_SHARE * entries < k * n:
        products, numbers = SPARSE_ENTRY * entries * (10 + entries / n), 3 * entries
    else:
        products, numbers = MULTIPLICATION * k * k * n / 2 + 4 * ENTRY * k * n, 3 * k * n
        products += 0 if inner.numbers <= n else k * (6 * SPARSE_ENTRY * n + ENTRY * inner.numbers)
    outer = MULTIPLICATION * k**3 / 6 + 12 * ENTRY * k * k + BORDERED_CALLS * CALL
    seconds = SPARSE_ENTRY * shape.assembly(longest) + inner.seconds + products + outer
    return Estimate(seconds, 3 * min(shape.assembly(longest), n * n / 2) + inner.numbers + numbers + 3.0 * k * k)


def borders(shape: Shape, width: float = 0.0) -> list[tuple[Estimate, float]]:
    """For the borders that are worth a look, best first: the estimate, and the longest row that stays inside.

    The inside is taken for a band of this width, or of that of its longest row.
    """
    found = {}
    for longest in (1.0, math.sqrt(shape.n), shape.n / 2):
        top = float(shape.lengths[(shape.lengths <= longest) & (shape.counts > 0)].max(initial=1))
        band = 0 if top == 1 else max(top - 1, width)
        inner = Estimate(sm.linalg.Pattern.band_seconds(shape.n, band) if band else 0.0, shape.n * (band + 1.0))
        found[top] = bordered(shape, longest, inner), longest
    return sorted(found.values())


def beside_factor(p: sm.Composite) -> float:
    """The seconds of a step that go into the pieces and the products."""
    total = STEP_CALLS * CALL
    for term in p.terms:
        f = term.function
        is_ranked = isinstance(f, sm.prox.SortedL1 | sm.prox.DotSort)
        pieces = 2 * len(set(f.weights)) if is_ranked else 2 if isinstance(f, OF_CONES) else 1  # type: ignore[attr-defined]
        rate = DENSE_ENTRY if term.A.storage == "dense" else SPARSE_ENTRY / 2
        total += pieces * (PIECE_CALLS * CALL + ROW_PASSES * ENTRY * term.b.size)
        total += PRODUCTS * rate * sm.linalg.entries(term.A)
    return total


def _width(term: sm.Term, length: float) -> float:
    """Of the band that a sparse term makes: from the rows that some columns span, or at most that of a square grid."""
    (m, n), grid = term.A.shape, math.sqrt(term.A.shape[1] * length / 2)
    if "matrix" not in vars(term.A):  # it would have to be built
        return grid
    M = term.A.matrix
    starts = M.indptr[: -1 : 1 + n // 16]
    ends = M.indptr[1 :: 1 + n // 16]
    spans = M.indices[ends[ends > starts] - 1] - M.indices[starts[ends > starts]]
    return min(grid, float(np.median(spans)) * n / m + length) if spans.size else grid


def _guessed(p: sm.Composite) -> tuple[Shape, float]:
    """The shape and the width, without a pass over the data."""
    n, kinds, dense_rows, width = p.linear.size, [(1.0, 0)], 0, 0.0
    for term in p.terms:
        f, m = term.function, term.b.size
        if term.A.storage == "dense" and term.selection is None:
            dense_rows += m
            continue
        length = 2.0 if isinstance(f, sm.prox.TotalVariation | sm.prox.Monotone) else sm.linalg.entries(term.A) / m
        kinds.append((max(length, 1.0), m))
        width = max(width, _width(term, length)) if term.selection is None else width
        if isinstance(f, BY_ROWS) and len(term.shape) == 2:
            kinds.append((min(length * term.shape[1], n), term.shape[0]))
        elif isinstance(f, sm.prox.Groups):
            kinds.append((min(length * m / (f.labels.max() + 1), n), f.labels.max() + 1))
        elif isinstance(f, sm.prox.SortedL1 | sm.prox.DotSort):
            dense_rows += len(set(f.weights))
        elif isinstance(f, sm.prox.Affine):
            dense_rows += f.b.size
    lengths, counts = np.array(kinds).T
    # A grid has two differences for each unknown, or long rows. With fewer and short ones, it is a series of states.
    coupling = [term for term in p.terms if term.selection is None and term.A.storage != "dense"]
    if sum(term.b.size for term in coupling) <= 1.5 * n and lengths.max() <= SHORT_ROW:
        width = min(width, 2 * lengths.max())
    return Shape(n, lengths, counts, dense_rows), width


def dense_numbers(p: sm.Composite) -> float:
    """At least what the dense layout holds."""
    return p.linear.size * (4.0 * p.linear.size + 4.0 * p.stack.b.size)


def layouts(p: sm.Composite) -> list[Estimate]:
    shape, width = _guessed(p)
    return [dense(shape), *(estimate for estimate, _ in borders(shape, width))]


def seconds(p: sm.Composite) -> float | None:
    """A sparse matrix may fill in more than its shape shows. The solver says so once it has looked."""
    if not all(map(is_known, p.terms)):
        return None
    step = min(layouts(p)).seconds + beside_factor(p)
    return CALL * (SETUP_CALLS + TERM_CALLS * len(p.terms)) + (STEPS + 4) * step
