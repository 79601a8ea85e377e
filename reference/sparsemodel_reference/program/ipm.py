from collections.abc import Iterator
from functools import partial

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1.cost import dantzig_as_lp
from sparsemodel_reference.program.central_path import Path
from sparsemodel_reference.program.diagnosis import run
from sparsemodel_reference.program.jump import to_face, to_vertex
from sparsemodel_reference.program.kkt import KKT
from sparsemodel_reference.program.model import Model, Point, Prepared
from sparsemodel_reference.shared.common import require
from sparsemodel_reference.shared.cost import factorising
from sparsemodel_reference.shared.mehrotra import predictor_corrector, reach

MOST_STEPS = 500
PATIENCE = 20  # steps without progress
AIM, SPARE_STEPS = 1e-3, 12  # the share of tol that it aims for, and the steps that it may spend on that
CHEAP_FACE = 300  # variables off their bounds, up to which a vertex is sought unasked


@sm.register(
    "ipm",
    solves=sm.QP,
    family="interior-point",
    cost={sm.QP: lambda p: factorising(p.P, p.A_ub, p.A_eq), sm.Dantzig: dantzig_as_lp},
)
def ipm(p: sm.QP, tol: float, jump: bool = True, vertex: bool | None = None) -> Iterator[sm.Iterate]:
    """Primal-dual interior-point method: Newton's method on s∘z = σμ, with σ from a predictor step.

    Each step costs one factorisation of the saddle-point system and two solves; a few dozen steps suffice. Choose it
    unless the problem is too large to factorise. Near the end it tries to `jump` to the optimal face, which gives exact
    zeros. In a linear program with tied optima it goes on to a `vertex`: by default, if the face is small. If it
    stalls it looks for a ray, and then starts afresh: with firmer regularisation, then further inside and with
    pivoting, then in the units given. Mehrotra (1992).
    """
    require(jump in (True, False), "jump", jump, "True or False")
    require(vertex in (True, False, None), "vertex", vertex, "True, False or None")
    prepared = Prepared(p)
    yield from prepared.without_freedom()
    method = partial(_steps, tol=tol, jump=jump, largest_face={None: CHEAP_FACE, True: np.inf, False: 0}[vertex])
    for attempt in ({}, {"firm": True}, {"cautious": True}):
        yield from run(prepared, partial(method, **attempt), tol)
    yield from run(Prepared(p, equilibrate=False), partial(method, cautious=True), tol)
    yield sm.Iterate(None, stopped="stalled", steps=0)


def _steps(
    model: Model, tol: float, jump: bool, largest_face: float, firm: bool = False, cautious: bool = False
) -> Iterator[Point]:
    path = Path(model, KKT(model, pivoting=cautious, firm=firm), wide=cautious)
    lows, idle, jump_below, spare = [np.inf] * 3, 0, 1e-4, SPARE_STEPS
    for _ in range(MOST_STEPS):
        s, z, before = path.s, path.z, path.error
        _step(path, margin=0.9 if cautious else 1 - min(max(before, 1e-4), 1e-2))
        if not np.isfinite(path.gap + path.primal + path.dual):
            return
        error, steps = path.error, 1
        if jump and error <= jump_below:
            # Of each pair, the one that has just shrunk faster is bound for 0 (Tapia's indicator).
            jump_below, landed = error / 10, to_face(path, path.s / s < path.z / z)
            if landed is not None and landed.error <= max(AIM * tol, 1e-13):
                if not model.P.nnz and (x := to_vertex(model, landed.x, largest_face)) is not landed.x:
                    yield landed._replace(x=x)
                    steps = 0
                yield landed._replace(steps=steps)
                steps = 0
        # The last digits come cheaply, so a point that would only just pass is kept back while they keep coming.
        early = AIM * tol < error < min(30 * tol, before) and spare > 0
        spare -= early
        yield Point(path.x, path.y, error, steps, offered=not early)

        now = (path.products, path.primal, path.dual)
        floors = (1e-18 * abs(path.objective) + 1e-30, 1e-15 * path.size_x, 1e-15 * path.size_y)
        idle += 1
        for i in range(3):
            if now[i] < 0.9 * lows[i] and lows[i] > floors[i]:
                lows[i], idle = now[i], 0
        if not early and (idle >= PATIENCE or (now[0] <= floors[0] and idle >= 2)):
            return


def _step(path: Path, margin: float) -> None:
    path.factor()
    s, z = path.s, path.z
    if s.size == 0:
        path.move(path.newton(s), 1.0, 1.0)
        return
    slacks = iter((1e3, 1.0))  # the predictor only sets σ and a correction
    direction, primal, dual = predictor_corrector(s, z, lambda t: path.newton(t, next(slacks)), margin)
    steps = _lengths(path, primal, dual)
    overshoots = (s + steps[0] * direction[0]) @ (z + steps[1] * direction[1]) > path.gap
    if overshoots or not min(steps) > 0.1:
        # The correction can mislead. The safeguard is a plain step toward the path, and up it if the residuals are
        # worth more than the products: the iterate is then too near the boundary to get anywhere.
        target = max(0.3 * path.products, path.gap - path.products)
        plain = path.newton(target / s.size - s * z)
        plain_steps = _lengths(path, margin * reach(s, plain[0]), margin * reach(z, plain[1]))
        if overshoots or target > path.products or not min(plain_steps) <= min(steps):
            direction, steps = plain, plain_steps
    path.move(direction, *steps)


def _lengths(path: Path, primal: float, dual: float) -> tuple[float, float]:
    """For x and for y. With a quadratic term both enter one equation, and so must move alike."""
    return (min(primal, dual, 1.0),) * 2 if path.model.P.nnz else (min(primal, 1.0), min(dual, 1.0))
