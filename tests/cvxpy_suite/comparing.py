"""A pytest plugin for CVXPY's own tests: each problem that they solve is then given to `sm.solve` too."""

import json
import os
import threading
from pathlib import Path

import cvxpy as cp
from comparison import compared

_solve, _inside = cp.Problem._solve, threading.local()


def _solve_and_compare(problem, *arguments, **options):
    if getattr(_inside, "solve", False):
        return _solve(problem, *arguments, **options)
    _inside.solve = True
    try:
        value = _solve(problem, *arguments, **options)
        if not options.get("nlp") and problem.status.removesuffix("_inaccurate") in (
            "optimal",
            "infeasible",
            "unbounded",
        ):
            _record(problem, gp=bool(options.get("gp")), qcp=bool(options.get("qcp")))
        return value
    finally:
        _inside.solve = False


def _record(problem, gp, qcp):
    row = {"test": os.environ.get("PYTEST_CURRENT_TEST"), "convex": not qcp or problem.is_dcp()}
    try:
        row |= vars(compared(problem, gp, qcp))
    except Exception as error:  # raised here, it would fail one of CVXPY's tests, which nobody looks at
        row |= {"verdict": "not compared", "detail": repr(error)}
    with Path(os.environ["SPARSEMODEL_OUTCOMES"], f"{os.getpid()}.jsonl").open("a") as file:
        print(json.dumps(row), file=file)


cp.Problem._solve = _solve_and_compare
