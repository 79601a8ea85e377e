"""What a backend's run would cost, judged from the form without compiling it."""

import scipy.sparse as sp

from sparsemodel import linalg, prox
from sparsemodel.forms.base import Form
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.cone.program import SECONDS_PER_NODE, ConeData
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.linear_data import SMALL_MATRIX, LinearData
from sparsemodel.forms.program.qp import QP
from sparsemodel.linalg.counts import sparse_work
from sparsemodel.linalg.fill import SPARSE_SECONDS, factor_seconds
from sparsemodel.operators import Operator

START_SECONDS = 4e-3  # CVXPY's least time for compiling
SECONDS_PER_WORK = 1e-9  # a few dozen steps at the speed of a sparse factorisation
SECONDS_PER_ENTRY = 5e-7  # for a backend to copy, scale and order it
WORK_PER_ENTRY = 1000  # compiling and copying it
ENTRIES_PER_UNKNOWN = 4  # assumed where the matrices are not at hand
DOUBT_SECONDS = 0.25  # by which a splitting method may well overrun its own estimate
SLOW = 1e11  # work beyond which a backend is not called unless it was asked for, or nothing else is left


def work(form: Form) -> float:
    """Roughly the multiplications in one step of an interior-point method."""
    if isinstance(form, Composite):
        nuclear = [sum(term.shape) for term in form.terms if isinstance(term.function, prox.Nuclear)]
        return sum(linalg.work(term.A) for term in form.terms) + sum(10.0 * (n**2 / 2) ** 3 for n in nuclear)
    matrices: list[Operator] = []
    if isinstance(form, QP):
        matrices = [form.P, form.A_ub, form.A_eq]
    elif isinstance(form, LinearData):
        matrices = [form.A, form.W] if isinstance(form, GeneralizedLasso) else [form.A]
    else:
        entries = ENTRIES_PER_UNKNOWN * form.zeros().size
        return sparse_work(entries) + WORK_PER_ENTRY * entries
    return sum(linalg.work(A) + WORK_PER_ENTRY * (linalg.entries(A) + sum(A.shape)) for A in matrices)


def seconds(form: Form) -> float | None:
    return START_SECONDS + SECONDS_PER_WORK * work(form) if form.convex else None


def compiling(conic: Conic | None) -> float:
    """What CVXPY takes beyond a margin, for a problem that was built in loops."""
    if conic is None or conic.is_compiled:
        return 0.0
    return max(SECONDS_PER_NODE * len(conic.source.nodes) - DOUBT_SECONDS, 0.0)


def step_seconds(p: ConeData, enough: float) -> float:
    """About what a backend takes to set up and factorise once. It stops at an estimate below `enough`."""
    seconds = SECONDS_PER_ENTRY * (p.A.nnz + p.P.nnz) + SPARSE_SECONDS * sum((n * n / 2) ** 3 / 3 for n in p.cones.psd)
    if seconds > enough or (small := SPARSE_SECONDS * sum(p.A.shape) ** 3 / 3) <= enough - seconds:
        return seconds if seconds > enough else seconds + small
    system = sp.block_array([[p.P, None], [p.A, sp.eye_array(p.b.size)]], format="csc")
    return seconds + factor_seconds(system, enough - seconds)


def is_within_reach(form: Form) -> bool:
    return work(form) <= SLOW


def patience(form: Form) -> int | None:
    """After how many iterates `auto` moves on, since a direct method would have been done by then."""
    if isinstance(form, Composite):
        return int(150 + (work(form) / 100) ** 0.4) if is_within_reach(form) else None
    if isinstance(form, LinearData) and form.convex:
        m, n = form.A.shape
        return 2000 + 10 * min(m, n) if m * n <= SMALL_MATRIX else None
    return None
