from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.program.ipm import ipm
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.truss import cost
from sparsemodel_reference.truss.central_path import SPARE, TrussPath
from sparsemodel_reference.truss.layout_path import LayoutPath

MOST_STEPS = 1000
FIRST_GOAL, PROGRESS = 0.1, 0.3  # it looks at all the bars when the error falls to this share of the last overstrain
MANY, MOST_NEW = 0.1, 0.5  # bars per free direction


@sm.register("member-adding", solves=sm.Truss, family="active-set", cost=cost.member_adding)
def member_adding(p: sm.Truss, tol: float) -> Iterator[sm.Iterate]:
    """Member adding (column generation): start with the short bars, and add those that would be overstrained.

    A step of the interior-point method factorises the sparse stiffness matrix of the chosen bars. A look at all the
    bars is one pass, which works each out from its nodes and stores none. Choose it for ground structures. Gilbert and
    Tyas (2003); the warm starts are after Weldeyesus and Gondzio (2018).
    """
    return _adding(TrussPath(p, p.starting_bars(), tol), tol)


@sm.register("member-adding", solves=sm.TrussLayout, family="active-set", cost=cost.of_layout)
def member_adding_for_layouts(p: sm.TrussLayout, tol: float) -> Iterator[sm.Iterate]:
    """Member adding (column generation) for several load cases, which are tested together for overstrained bars.

    The steps are those of the interior point for linear programs, on the chosen bars. It does not start again when
    bars are added. Choose it for any layout. Gilbert and Tyas (2003); for several cases, He, Gilbert and Song (2019).
    """
    path = LayoutPath(p, p.starting_bars(), tol)
    yield from _adding(path, tol)
    yield from _afresh(p, path.bars, tol)
    yield sm.Iterate(None, stopped="stalled", steps=0)


def _adding(path: TrussPath | LayoutPath, tol: float) -> Iterator[sm.Iterate]:
    p, goal = path.p, FIRST_GOAL
    for _ in range(MOST_STEPS):
        path.step()
        yield path.iterate()
        if path.gap > goal and not path.done:
            continue
        excess = path.excesses()
        excess[path.bars] = 0
        over = np.flatnonzero(excess > SPARE * tol)
        if not over.size and path.done:
            break
        # A few bars are mostly at nodes that carry nothing, and can be met without disturbing the rest.
        many = over.size > MANY * p.f.size
        goal = min(FIRST_GOAL, PROGRESS * excess.max()) if many else np.inf
        if over.size:
            path.add(_most_useful(p, over, excess[over]), recentre=many)
    yield from path.answers()


def _afresh(p: sm.TrussLayout, bars: Array, tol: float) -> Iterator[sm.Iterate]:
    """Where a truss can hardly bear its own weight, the path gets lost. Each round is then solved with all care."""
    while True:
        program, u, limit = p.program(bars), None, 0.0
        for iterate in ipm(program.lp, SPARE * tol, vertex=False):
            yield sm.Iterate(None, steps=iterate.steps)
            if iterate.ray is not None and (verdict := program.lp.ray_certificate(None, iterate.ray, tol)):
                u = program.displacements(verdict.dual)
                yield sm.Iterate(None, ray=u, steps=0)
                break
            if iterate.check and program.lp.certificate(iterate.x, iterate.dual, tol / 10, careful=False):
                u, limit = program.displacements(iterate.dual), 1.0
                yield sm.Iterate(program.point(iterate.x), u, complete=True, steps=0)
                break
        excess = np.zeros(0) if u is None else p.pulls(u) - limit
        if not (over := np.setdiff1d(np.flatnonzero(excess > 0), bars)).size:
            return
        bars = np.append(bars, over[np.argsort(-excess[over])[: bars.size]])


def _most_useful(p: sm.Truss | sm.TrussLayout, over: Array, excess: Array) -> Array:
    """Short bars come first: they relieve the long ones beside them, and keep the factors sparse."""
    start, end = p.nodes[p.ends(over).T]
    lengths = np.linalg.norm(end - start, axis=1)
    return over[np.argsort(-excess * (lengths.min() / lengths) ** 4)[: max(int(MOST_NEW * p.f.size), 50)]]
