"""The solvers that CVXPY has installed, and what they take."""

from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.solver import Solver


def solution_of(problem: Any, solver: Any, **options: Any) -> Any:
    """What `problem.solve` finds, without its warnings, and without writing to any variable."""
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    return chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)


def is_solver(thing: Any) -> bool:
    """Whether it is an interface to a solver, which CVXPY takes in place of a name."""
    return isinstance(thing, Solver)


def installed_solver(name: str) -> Any:
    """CVXPY's interface to the solver of this name, in capitals, if that is installed and takes convex problems."""
    found = defines.SOLVER_MAP_QP.get(name) or defines.SOLVER_MAP_CONIC.get(name)
    return found if found is not None and found.is_installed() else None


def integer_solvers() -> list[str]:
    """The installed ones, in CVXPY's order of preference."""
    return list(defines.INSTALLED_MI_SOLVERS)


def nonlinear_solvers() -> list[str]:
    """The installed ones that take nonlinear programs, and no convex ones."""
    names = getattr(defines, "SOLVER_MAP_NLP", {})
    return [name for name in names if name in defines.INSTALLED_SOLVERS and not installed_solver(name)]


def default_solver(problem: Any, gp: bool) -> str:
    """The one that `problem.solve()` would call."""
    return problem._construct_chain(gp=gp, ignore_dpp=True).solver.name()


def takes_squares(solver: Any) -> bool:
    """Whether a solver, or the one of this name, takes a quadratic objective as it is."""
    interface = installed_solver(solver) if isinstance(solver, str) else solver
    return not hasattr(interface, "supports_quad_obj") or bool(interface.supports_quad_obj())


def can_solve(problem: Any, solver: Any) -> bool:
    try:
        problem._construct_chain(solver=solver, ignore_dpp=True)
    except cp.SolverError:
        return False
    return True
