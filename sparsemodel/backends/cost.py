"""What a backend's run would cost, in time and in memory, judged from the form without compiling it."""

import numpy as np
import scipy.sparse as sp

from sparsemodel import linalg
from sparsemodel.forms.base import Form
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.cone.program import SECONDS_PER_ENTRY, SECONDS_PER_NODE, ConeData
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.linalg.fill import SPARSE_SECONDS, factor_seconds
from sparsemodel.reductions.census import census

# Seconds over a whole run, with the proof, as measured on one core.
START_SECONDS, CURVED_START = 7e-3, 8e-3  # witnesses for curved cones take a longer search
INTERIOR_ENTRY, INTERIOR_DENSE, INTERIOR_BLOCK = 3e-6, 4e-9, 2e-10  # the last for the cube of a block's entries
CURVED_FACTOR = 2
SPLITTING_STEPS = 1000
SPLITTING_START, SPLITTING_ENTRY, SPLITTING_DENSE, EIGEN = 1e-5, 5e-9, 5e-10, 1.5e-10
SIMPLEX_ENTRY, SIMPLEX_PIVOT = 2.5e-6, 5e-9  # the last for each row, times the rows

FACTORS = 4  # plain ones, that take as long as the 20 supernodal ones of an interior-point backend
SETUP_ENTRY = 5e-7  # seconds for a backend to copy, scale and order it
SLOW = 100.0  # seconds beyond which a backend is not called unless it was asked for, or nothing else is left


def compiling(form: Form) -> float:
    if isinstance(form, QP) or (isinstance(form, Conic) and form.is_compiled):
        return 0.0
    size = census(form)
    return SECONDS_PER_NODE * size.nodes + SECONDS_PER_ENTRY * size.entries


def interior_point(form: Form) -> float | None:
    if not form.convex:
        return None
    if isinstance(form, TrendFilter) and form._is_general:  # only another solve gives the witness for its answer
        return None
    return START_SECONDS + CURVED_START * census(form).is_curved + compiling(form) + interior_steps(form)


def interior_steps(form: Form) -> float:
    """What is left of that when the problem is solved again."""
    size = census(form)
    blocks = sum((n * (n + 1) / 2) ** 3 for n in size.sides)
    per_entry = INTERIOR_ENTRY * (CURVED_FACTOR if size.is_curved else 1)
    return per_entry * size.entries + INTERIOR_DENSE * size.dense_work + INTERIOR_BLOCK * blocks


def splitting(form: Form) -> float | None:
    """It pays only against semidefinite blocks, each of which costs it one eigendecomposition a step."""
    if not (isinstance(form, Conic | Composite) and (size := census(form)).sides):
        return None
    step = SPLITTING_START + SPLITTING_ENTRY * size.entries + sum(EIGEN * n * n * (n + 600) for n in size.sides)
    setup = START_SECONDS + CURVED_START + compiling(form) + SPLITTING_DENSE * size.dense_work
    return setup + SPLITTING_STEPS * step


def simplex(form: Form) -> float | None:
    """Its pivots can be counted only in a network, where each variable is an arc between two rows."""
    if not isinstance(form, LP):
        return None
    matrices = [A for A in (form.A_ub, form.A_eq) if A.shape[0]]
    rows, entries = sum(A.shape[0] for A in matrices), sum(map(linalg.entries, matrices))
    if not matrices or entries > 2 * form.c.size + rows:
        return None
    return START_SECONDS + SIMPLEX_ENTRY * entries + SIMPLEX_PIVOT * rows * float(np.sqrt(rows * entries))


def why_too_large_to_factorise(form: Form) -> str | None:
    """For an interior-point method, which keeps a dense matrix on the entries of each semidefinite block."""
    sides = census(form).sides if isinstance(form, Conic | Composite) else []
    return linalg.too_large(3 * sum((n * (n + 1) / 2) ** 2 for n in sides))


def step_seconds(p: ConeData, enough: float) -> float:
    """About what a backend takes to set up and factorise once. It stops at an estimate below `enough`."""
    seconds = SETUP_ENTRY * (p.A.nnz + p.P.nnz) + SPARSE_SECONDS * sum((n * n / 2) ** 3 / 3 for n in p.cones.psd)
    if seconds > enough or (small := SPARSE_SECONDS * sum(p.A.shape) ** 3 / 3) <= enough - seconds:
        return seconds if seconds > enough else seconds + small
    system = sp.block_array([[p.P, None], [p.A, sp.eye_array(p.b.size)]], format="csc")
    return seconds + factor_seconds(system, enough - seconds)


def after_compiling(p: ConeData, enough: float) -> float | None:
    """An interior point's seconds, if they are more than `enough`. Only the program tells how its factor fills in."""
    seconds = FACTORS * step_seconds(p, enough / FACTORS)
    return seconds if seconds > enough else None


def is_within_reach(form: Form) -> bool:
    return (interior_point(form) or 0.0) <= SLOW
