from collections.abc import Iterator
from functools import partial

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1.cost import dantzig_as_lp
from sparsemodel_reference.program.central_path import BarrierPath
from sparsemodel_reference.program.cost import interior_point
from sparsemodel_reference.program.diagnosis import run
from sparsemodel_reference.program.jump import to_face, to_vertex
from sparsemodel_reference.program.kkt import KKT
from sparsemodel_reference.program.model import Candidate, Prepared, ScaledQP
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.mehrotra import Direction, longest_step, predictor_corrector
from sparsemodel_reference.shared.options import require, require_flag

Lengths = tuple[float, float]  # of the step in x and in y

MOST_STEPS = 500
PATIENCE, PROGRESS = 20, 0.9  # steps without progress, and the share of its least that a residual must fall to
AIM, SPARE_STEPS = 1e-3, 12  # the share of tol that it aims for, and the steps that it may spend on that
CHEAP_FACE = 300  # variables off their bounds, up to which a vertex is sought unasked
FIRST_JUMP = 1e-4  # the error below which the optimal face is guessed
NEARLY_PASSES = 30  # times tol: the error below which the last digits come cheaply
SHORT_STEP = 0.1  # a corrected step that is no longer than this has been misled
RECENTRING = 0.3  # the σ of the plain step that takes its place


@sm.register(
    "ipm",
    solves=sm.QP,
    family="interior-point",
    cost={sm.QP: interior_point, sm.Dantzig: dantzig_as_lp},
)
def ipm(p: sm.QP, tol: float, jump: bool = True, vertex: bool | None = None) -> Iterator[sm.Iterate]:
    """Primal-dual interior point, with Mehrotra's predictor-corrector step and a final jump to the optimal face.

    Each step costs one factorisation of the saddle-point system and two solves; a few dozen steps suffice. Choose it
    unless the problem is too large to factorise. Near the end it tries to `jump` to the optimal face, which gives exact
    zeros. In a linear program with tied optima it goes on to a `vertex`: by default, if the face is small. If it
    stalls it looks for a ray, and then starts afresh: with firmer regularisation, then further inside and with
    pivoting, then in the units given. Mehrotra (1992).
    """
    require_flag("jump", jump)
    require(vertex in (True, False, None), "vertex", vertex, "True, False or None")
    prepared = Prepared(p)
    yield from prepared.without_freedom()
    method = partial(path_steps, tol=tol, jump=jump, largest_face={None: CHEAP_FACE, True: np.inf, False: 0}[vertex])
    for attempt in ({}, {"firm": True}, {"cautious": True}):
        yield from run(prepared, partial(method, **attempt), tol)
    yield from run(Prepared(p, equilibrate=False), partial(method, cautious=True), tol)
    yield sm.Iterate(None, stopped="stalled", steps=0)


def path_steps(
    model: ScaledQP, tol: float, jump: bool, largest_face: float, firm: bool = False, cautious: bool = False
) -> Iterator[Candidate]:
    path = BarrierPath(model, KKT(model, pivoting=cautious, firm=firm), wide=cautious)
    progress, jump_below, spare = ResidualProgress(), FIRST_JUMP, SPARE_STEPS
    for _ in range(MOST_STEPS):
        s, z, before = path.s, path.z, path.error
        step(path, _boundary_margin(before, cautious))
        if not np.isfinite(path.gap + path.primal + path.dual):
            return
        error, steps = path.error, 1
        if jump and error <= jump_below:
            jump_below = error / 10
            for landed in _jumps(path, s, z, tol, largest_face):
                yield landed._replace(steps=steps)
                steps = 0
        # The last digits come cheaply, so a point that would only just pass is kept back while they keep coming.
        early = AIM * tol < error < min(NEARLY_PASSES * tol, before) and spare > 0
        spare -= early
        yield Candidate(path.x, path.y, error, steps, offered=not early)
        if progress.has_ended(path) and not early:
            return


def _boundary_margin(error: float, cautious: bool) -> float:
    """The share of the way to the boundary that a step may go. It nears 1 as the error falls."""
    return 0.9 if cautious else 1 - min(max(error, 1e-4), 1e-2)


def _jumps(path: BarrierPath, s: Array, z: Array, tol: float, largest_face: float) -> Iterator[Candidate]:
    """A vertex of the optimal face and a point on it, if the step from (s, z) shows which face that is."""
    # Of each pair, the one that has just shrunk faster is bound for 0 (Tapia's indicator).
    landed = to_face(path, path.s / s < path.z / z)
    if landed is not None and landed.error <= max(AIM * tol, 1e-13):
        if not path.model.P.nnz and (x := to_vertex(path.model, landed.x, largest_face)) is not landed.x:
            yield landed._replace(x=x)
        yield landed


class ResidualProgress:
    """Whether the products, or either residual, still fall while they are above rounding error."""

    def __init__(self) -> None:
        self._lows, self._idle = [np.inf] * 3, 0

    def has_ended(self, path: BarrierPath) -> bool:
        now = (path.products, path.primal, path.dual)
        floors = (1e-18 * abs(path.objective) + 1e-30, 1e-15 * path.size_x, 1e-15 * path.size_y)
        self._idle += 1
        for i in range(3):
            if now[i] < PROGRESS * self._lows[i] and self._lows[i] > floors[i]:
                self._lows[i], self._idle = now[i], 0
        return self._idle >= PATIENCE or (now[0] <= floors[0] and self._idle >= 2)


def step(path: BarrierPath, margin: float) -> None:
    path.factor()
    s, z = path.s, path.z
    if s.size == 0:
        path.move(path.newton(s), 1.0, 1.0)
        return
    slacks = iter((1e3, 1.0))  # the predictor only sets σ and a correction
    direction, primal, dual = predictor_corrector(s, z, lambda t: path.newton(t, next(slacks)), margin)
    direction, steps = _safeguarded(path, direction, _lengths(path, primal, dual), margin)
    path.move(direction, *steps)


def _safeguarded(path: BarrierPath, direction: Direction, steps: Lengths, margin: float) -> tuple[Direction, Lengths]:
    """The corrected step or, where that misleads, a plain one toward the path.

    The plain step leads up the path if the residuals add more to the gap than the products do: the iterate is then too
    near the boundary to get anywhere.
    """
    s, z = path.s, path.z
    overshoots = (s + steps[0] * direction[0]) @ (z + steps[1] * direction[1]) > path.gap
    if not overshoots and min(steps) > SHORT_STEP:
        return direction, steps
    target = max(RECENTRING * path.products, path.gap - path.products)
    plain = path.newton(target / s.size - s * z)
    plain_steps = _lengths(path, margin * longest_step(s, plain[0]), margin * longest_step(z, plain[1]))
    is_better = overshoots or target > path.products or not min(plain_steps) <= min(steps)
    return (plain, plain_steps) if is_better else (direction, steps)


def _lengths(path: BarrierPath, primal: float, dual: float) -> Lengths:
    """For x and for y. With a quadratic term both enter one equation, and so must move alike."""
    return (min(primal, dual, 1.0),) * 2 if path.model.P.nnz else (min(primal, 1.0), min(dual, 1.0))
