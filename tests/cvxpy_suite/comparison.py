"""Holds `sm.solve` against CVXPY on one problem. Only CVXPY evaluates, and only its solvers are asked."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import sparsemodel as sm
from sparsemodel.cvxpy_internals import kept_as_it_is

CLOSE = 1e-5  # CVXPY's solvers are asked again, more exactly, unless the values agree as well as this
TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
LINEAR = (cp.constraints.Equality, cp.constraints.Inequality, cp.Zero, cp.NonNeg, cp.NonPos)
PERSPECTIVE = type(cp.perspective(cp.Variable(), cp.Variable(nonneg=True)))


@dataclass
class Outcome:
    verdict: str  # "agrees", "unproven", or the fault
    detail: str = ""
    kind: str = ""  # of an unproven problem, in the words of docs/limits.md


def compared(problem, gp=False, qcp=False):
    """For a problem that CVXPY has just solved. It is left as it is."""
    status, value = problem.status.removesuffix("_inaccurate"), problem.value
    duals = [constraint.dual_value for constraint in problem.constraints]
    with kept_as_it_is(problem), warnings.catch_warnings(action="ignore"):
        try:
            result = sm.solve(problem, gp=gp, qcp=qcp)
        except Exception as error:
            return Outcome("exception", repr(error))
        if not (result.certificate.passed or result.certificate.claim):
            is_near = result.x is not None and (status != "optimal" or _is_close(result.objective, value, 1e-3))
            has_none = result.x is None and status != "optimal"
            verdict = "unproven" if is_near or has_none else "wrong value"
            return Outcome(verdict, f"{result.certificate.reason}; CVXPY has {value}", _kind(problem, value))
        return _held_against(problem, result, status, value, duals, {"gp": gp, "qcp": qcp})


def _kind(problem, value):
    if any("entr" in atom.__name__ and atom.__name__ not in ("entr", "rel_entr") for atom in problem.atoms()):
        return "an atom that CVXPY only approximates"
    return "an optimum that is tiny beside the data" if abs(value) <= 1e-3 else ""


def _held_against(problem, result, status, value, duals, grammar):
    ours = problem.status, problem.value
    is_convex = not any(grammar.values()) and result.certificate.claim is None
    if ours[0] == "optimal":
        # CVXPY evaluates a perspective at s = 0 as 0, whatever its recession function and its own solver say.
        if PERSPECTIVE not in problem.atoms() and not _is_close(problem.objective.value, ours[1], CLOSE):
            return Outcome("wrong value", f"{ours[1]}, but the objective is {problem.objective.value} at the point")
        if (worst := _violation(problem)) > CLOSE:
            return Outcome("wrong point", f"it breaks a constraint by {worst:.1e}")
        if is_convex and (fault := _fault_of_duals(problem, duals)):
            return Outcome("wrong dual", fault)
    if ours[0] == status and (status != "optimal" or _is_close(ours[1], value, CLOSE)):
        return Outcome("agrees")
    if ours[0] == status == "optimal" and _sense(problem) * (ours[1] - value) < 0:
        return Outcome("agrees", "a feasible point does better than CVXPY's")
    again = _unsolved(problem, problem.objective, problem.constraints)
    options = (
        {"solver": cp.HIGHS}
        if result.certificate.claim
        else {"solver": cp.CLARABEL, **({} if grammar["qcp"] else TIGHT)}
    )
    again.solve(**options, **grammar)
    if ours[0] != again.status.removesuffix("_inaccurate"):
        return Outcome("wrong status", f"{ours[0]}, against {status} and {again.status}")
    if ours[0] == "optimal" and not any(_is_close(ours[1], v, CLOSE) for v in (again.value, again.solution.opt_val)):
        return Outcome("wrong value", f"{ours[1]}, against {value} and {again.value}")
    return Outcome("agrees")


def _unsolved(problem, objective, constraints):
    """CVXPY cannot compile some atoms of variables that have values."""
    for variable in problem.variables():
        variable.save_value(None)
    return cp.Problem(objective, constraints)


def _sense(problem):
    return 1 if isinstance(problem.objective, cp.Minimize) else -1


def _is_close(one, other, tolerance):
    return bool(np.isclose(one, other, rtol=tolerance, atol=tolerance).all())


def _violation(problem):
    worst = 0.0
    for constraint in problem.constraints:
        if constraint.size and isinstance(constraint, (*LINEAR, cp.PSD, cp.FiniteSet)):
            size = max(1.0, *(cp.max(cp.abs(side)).value for side in constraint.args))
            worst = max(worst, np.max(np.abs(constraint.residual)) / size)
    return worst


def _parts(dual):
    return dual if isinstance(dual, list) else [dual]


def _fault_of_duals(problem, theirs):
    """They are valid if they are CVXPY's, or else if no point near ours gives the Lagrangian a lower value."""
    pairs = [
        (c, dual) for c, dual in zip(problem.constraints, theirs, strict=True) if c.size and _parts(dual)[0] is not None
    ]
    for constraint, dual in pairs:
        for own, other in zip(_parts(constraint.dual_value), _parts(dual), strict=True):
            if own is None or np.squeeze(own).shape != np.squeeze(other).shape:
                return f"{constraint} has the dual {own}, where CVXPY gives {other}"
    if all(all(map(_is_close, _parts(c.dual_value), _parts(dual), [CLOSE] * 3)) for c, dual in pairs):
        return None
    terms, priced = [], set()
    for constraint, _ in pairs:
        if isinstance(constraint, (*LINEAR, cp.PSD)):
            y = constraint.dual_value
            is_equation = isinstance(constraint, cp.constraints.Equality | cp.Zero)
            is_matrix = isinstance(constraint, cp.PSD)
            least = 0 if is_equation else np.min(np.linalg.eigvalsh(y) if is_matrix else y)
            if least < -1e-9 * max(np.max(np.abs(y)), 1):
                return f"the dual of {constraint} is outside its cone"
            y = y if is_equation or is_matrix else np.maximum(y, 0)
            term = cp.sum(
                cp.multiply(
                    np.conj(y), -constraint.expr if isinstance(constraint, cp.NonNeg | cp.PSD) else constraint.expr
                )
            )
            terms.append(cp.real(term) if term.is_complex() else term)
        elif isinstance(constraint, cp.SOC | cp.ExpCone | cp.PowCone3D):
            sides = zip(constraint.dual_value, constraint.args, strict=True)
            terms += [-cp.sum(cp.multiply(np.reshape(y, side.shape), side)) for y, side in sides]
        else:
            continue
        priced.add(constraint.id)
    value, variables = _sense(problem) * problem.value, [v for v in problem.variables() if v.size]
    near = [cp.abs(v - v.value) <= 1 for v in variables]
    others = [constraint for constraint in problem.constraints if constraint.id not in priced]
    with kept_as_it_is(problem):
        relaxed = _unsolved(problem, cp.Minimize(_sense(problem) * problem.objective.expr + sum(terms)), others + near)
        relaxed.solve(solver=cp.CLARABEL)
        least = relaxed.solution.opt_val
    return None if least >= value - 10 * CLOSE * max(abs(value), 1) else f"the Lagrangian falls from {value} to {least}"
