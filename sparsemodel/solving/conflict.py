"""A minimal set of constraints that cannot hold together, by the deletion filter (Chinneck and Dravnieks, 1991)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks, clock
from sparsemodel.arrays import Array
from sparsemodel.backends import BACKENDS
from sparsemodel.errors import InputError
from sparsemodel.forms.cone import rays
from sparsemodel.forms.cone.certificate import feasible_point
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.cone.form import ConeProgram
from sparsemodel.forms.custom import CustomForm
from sparsemodel.forms.program.qp import QP
from sparsemodel.operators.subspace import SVD_BUDGET, SVD_SECONDS

Refute = Callable[[Array], Array | None]  # from some constraints to those that a checked ray combines, if there is one


def conflict_of(problem: Any, ray: Any) -> list[str] | None:
    """For a problem that is proven infeasible. None if it is of a kind that has no list of constraints."""
    with np.errstate(all="ignore"):
        if isinstance(problem, QP):
            return _of_program(problem.minimization, ray)
        if isinstance(problem, Conic | CustomForm):
            problem = problem.to_cvxpy().problem
        return _of_cvxpy(problem) if checks.is_cvxpy_problem(problem) and problem.is_dcp() else None


def _filtered(members: Array, refute: Refute, is_minimal: Callable[[Array], bool] = lambda _: False) -> Array:
    """Each member is left out in turn, and stays out if the rest are still refuted."""
    needed = members[:0]
    while not is_minimal(members):
        for member in np.setdiff1d(members, needed):
            if (fewer := refute(members[members != member])) is not None:
                members = fewer
                break
            needed = np.append(needed, member)
        else:
            break
    return members


def _ray_of(p: ConeProgram) -> Array | None:
    """The simplex method comes first, since its rays have few entries."""
    for backend in ("highs", "clarabel") if p.is_polyhedral else ("clarabel",):
        for answer in BACKENDS[backend](p, 1e-7):
            clock.spend()
            if answer.stopped == "interrupted":
                raise KeyboardInterrupt
            if answer.ray is not None and (found := rays.contradiction(p, answer.ray)) is not None:
                return found.ray
            if answer.x is not None and feasible_point(p, answer.x) is not None:
                return None
    return None


def _of_program(problem: QP, ray: Array) -> list[str]:
    p = problem._program.without_objective()
    A, balanced = sp.csr_array(p.A), sp.csr_array(p.balanced.program.A)

    def refute(rows: Array) -> Array | None:
        equal = int(np.count_nonzero(rows < p.cones.zero))
        cones = replace(p.cones, zero=equal, nonneg=rows.size - equal)
        y = _ray_of(replace(p, A=sp.csc_array(A[rows]), b=p.b[rows], cones=cones)) if rows.size else None
        return None if y is None else rows[y != 0]

    def is_circuit(rows: Array) -> bool:
        """Rows with one dependence, in which all take part, are minimal (Gleeson and Ryan, 1990)."""
        M = balanced[rows]
        M = M[:, np.unique(M.indices)]
        if not M.nnz or rows.size > M.shape[1] + 1 or (work := rows.size**2 * M.shape[1]) > SVD_BUDGET:
            return False
        clock.spend(SVD_SECONDS * work)
        U, s, _ = np.linalg.svd(M.toarray())
        return np.count_nonzero(s > 1e-9 * s[0]) == rows.size - 1 and bool(np.abs(U[:, -1]).min() > 1e-9)

    hint = problem._to_program(ray)
    known = None if hint is None else rays.contradiction(p, hint)
    rows = np.arange(p.b.size) if known is None else np.flatnonzero(known.ray)
    if (fewer := refute(rows)) is not None:
        rows = fewer
    return list(dict.fromkeys(problem._row_labels(_filtered(rows, refute, is_circuit))))


def _of_cvxpy(problem: Any) -> list[str]:
    """The variables' attributes and the objective's domain always hold, and are not listed."""
    import cvxpy as cp

    flat, count = Conic(problem).source.problem, len(problem.constraints)
    constraints, domain = flat.constraints[:count], [*flat.constraints[count:], *flat.objective.args[0].domain]

    def refute(chosen: Array) -> Array | None:
        part = cp.Problem(cp.Minimize(0), [*(constraints[i] for i in chosen), *domain])
        standard = Conic(part).standard_form()
        if (y := _ray_of(standard.program)) is None:
            return None
        # A constraint without a multiplier may still lend its atoms' domains.
        duals = standard.duals(y)
        is_idle = [c in duals and all(a.is_affine() for a in c.args) and _is_zero(duals[c]) for c in part.constraints]
        return chosen[~np.array(is_idle[: chosen.size], bool)]

    members = refute(np.arange(len(constraints)))
    if members is None:
        raise InputError("The constraints could not be refuted again. If Parameters have changed, solve once more.")
    return [c.label or c.name() for c in map(problem.constraints.__getitem__, _filtered(members, refute))]


def _is_zero(dual: Any) -> bool:
    return not any(np.any(part) for part in (dual if isinstance(dual, list) else [dual]))
