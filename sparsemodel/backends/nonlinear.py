"""CVXPY's solvers of nonlinear programs, such as IPOPT and UNO, on the user's own statement."""

from collections.abc import Callable
from typing import Any

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.nonlinear.written import Written

QUIET: dict[str, dict[str, Any]] = {"uno": {"logger": "SILENT"}, "ipopt": {"print_level": 0, "sb": "yes"}}


def installed() -> list[str]:
    from sparsemodel.cvxpy_internals import nonlinear_solvers

    return [name.lower() for name in nonlinear_solvers()]


def refusal(p: Written) -> str | None:
    return None if p.conic.problem.is_dnlp() else "the problem does not follow CVXPY's rules for nonlinear programs"


def through_cvxpy(name: str) -> Callable[..., Iterate]:
    def solver(p: Written, x0: Array, **options: Any) -> Iterate:
        from sparsemodel.cvxpy_internals import local_solution

        layout = p.conic.layout
        values, has_converged = local_solution(
            p.conic.problem, name.upper(), layout.split(x0), QUIET.get(name, {}) | options
        )
        return Iterate(None if values is None else layout.join(values), stopped=None if has_converged else "stalled")

    solver.__doc__ = f"CVXPY's solver {name.upper()}."
    return solver
