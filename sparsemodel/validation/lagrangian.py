"""Whether the duals that a CVXPY problem gets meet its own optimality conditions. Recognition plays no part here.

They do if no point gives the Lagrangian a value below the optimum. A backend looks for one, and CVXPY evaluates it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsemodel.arrays import ROUNDING, Array, largest, ratio
from sparsemodel.backends import CLARABEL
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.validation.truth import Truth

ALIKE = 1e-4  # duals that differ by less, relatively, share one verdict
SLACK = 100  # times tol
SECONDS = 60.0


class Lagrangian:
    def __init__(self, truth: Truth, atol: float) -> None:
        self._truth, self._atol = truth, atol
        self._seen: list[tuple[Array, str | None]] = []

    def fault(self, duals: Any) -> str | None:
        conic = self._truth.compiled.conic
        if conic is None or not isinstance(duals, Mapping) or self._truth.judged.x is None:
            return None
        if not self._truth.reading.form.convex:  # its certificate has checked the multipliers that it hands back
            return None
        from sparsemodel.cvxpy_internals import RELATIONS, kind

        by_id = {constraint.id: y for constraint, y in duals.items()}
        linear = [c for c in conic.source.problem.constraints if kind(c) in RELATIONS and c.size]
        priced = {constraint: by_id[constraint.id] for constraint in linear if constraint.id in by_id}
        if not priced:
            return None
        y = np.concatenate([np.ravel(part) for part in priced.values()])
        for other, found in self._seen:
            if other.size == y.size and largest(other - y) <= ALIKE * largest(y):
                return found
        self._seen.append((y, self._fault(conic, priced)))
        return self._seen[-1][1]

    def _fault(self, conic: Conic, priced: dict[Any, Any]) -> str | None:
        import cvxpy as cp

        from sparsemodel.cvxpy_internals import kind, total

        truth, x, terms = self._truth, self._truth.judged.x, [conic.evaluator.cost]
        assert x is not None
        for constraint, y in priced.items():
            if kind(constraint) != "==" and np.min(np.real(y)) < -ALIKE * largest(np.asarray(y)):
                return "the dual that it gets for an inequality is negative"
            y = np.conj(y) if kind(constraint) == "==" else np.maximum(np.real(y), 0)
            term = cp.sum(cp.multiply(y, -constraint.expr if kind(constraint) == ">=" else constraint.expr))
            terms.append(cp.real(term) if term.is_complex() else term)
        # The box keeps it bounded where the Lagrangian is flat.
        near = [cp.abs(v - at) <= 2 * (largest(at) or largest(x) or 1.0) for v, at in conic.layout.split(x).items()]
        others = [constraint for constraint in conic.source.problem.constraints if constraint not in priced]
        relaxed = Conic(cp.Problem(cp.Minimize(total(terms)), [*others, *near]))
        standard = relaxed.standard_form()
        answer = next(CLARABEL(standard.program, 1e-6, time_limit=SECONDS))
        if answer.x is None or relaxed.evaluator.infeasibility(z := standard.point(answer.x)) > 1e-6:
            return None
        values = np.array([float(np.real(relaxed.evaluator.at(z)(term))) for term in terms])
        allowed = truth.allowance(max(SLACK * truth.judged.certificate.tol, ALIKE)) + ROUNDING * np.abs(values).sum()
        if not (below := truth.cost - values.sum()) > max(allowed, 2 * self._atol):
            return None
        share = ratio(below, truth.in_user_units(1.0))
        return (
            f"its duals miss the optimality conditions: the Lagrangian falls {share:.1e} (relative) below the optimum"
        )
