"""Models in plain CVXPY, beside the best backend and the specialised libraries.

python examples/benchmarks/atlas.py [--further] [--scale 0.1] [--seed 1] [NAME ...]
"""

import argparse
import math
import statistics
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import cvxpy as cp
import numpy as np
from loky import get_reusable_executor
from threadpoolctl import threadpool_limits

import sparsemodel as sm
from atlas_models import MODELS, Draw, Stated
from atlas_specialists import SPECIALISTS
from further_models import MODELS as FURTHER
from harness import TOL, at_loosest
from headline import MODELS as HEADLINE

EVERY = MODELS | FURTHER | HEADLINE
PEER_SECONDS = 30  # after which a backend is ended. That time then counts as its own
ACCURACIES = {  # each backend's words for its tolerance, and the values that are tried, loosest first
    "CLARABEL": (("tol_gap_abs", "tol_gap_rel", "tol_feas"), (1e-6, 1e-8)),
    "HIGHS": ((), (0.0,)),
    "OSQP": (("eps_abs", "eps_rel"), (1e-5, 1e-7)),
    "SCS": (("eps_abs", "eps_rel"), (1e-4, 1e-6, 1e-8)),
}


def _stated(name: str, seed: int, scale: float) -> Stated:
    return EVERY[name](Draw(seed, scale))


def _median(model: tuple[str, int, float], solve: Callable[[cp.Problem], Any]) -> tuple[float, cp.Problem, Any]:
    """Each call is on a problem that has just been built."""
    times: list[float] = []
    while not times or (sum(times) < 1 and len(times) < 7):
        problem, began = _stated(*model)[0], time.perf_counter()
        answer = solve(problem)
        times.append(time.perf_counter() - began)
    return statistics.median(times), problem, answer


def _error(problem: cp.Problem, optimum: float) -> float:
    """Of the variables' values: in the objective, and in the constraints against the largest entry."""
    if any(variable.value is None for variable in problem.variables()):
        return math.inf
    size = max(np.abs(variable.value).max() for variable in problem.variables())
    broken = max((np.max(constraint.violation()) for constraint in problem.constraints), default=0.0)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(max(abs(problem.objective.value / optimum - 1), broken / size), nan=math.inf))


def _by_backend(model: tuple[str, int, float], solver: str, words: dict[str, float], optimum: float) -> Any:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        try:
            seconds, problem, _ = _median(model, lambda problem: problem.solve(solver=solver, **words))
        except cp.SolverError:
            return None
        return seconds, _error(problem, optimum)


def _apart(seconds: float, *arguments: Any) -> Any:
    """In a process of its own, since a backend's own time limit leaves out compiling and factorising."""
    pool = get_reusable_executor(1)
    pool.submit(_by_backend, ("isotonic", 0, 1e-4), "CLARABEL", {}, 1.0).result()  # its imports are not counted
    try:
        return pool.submit(_by_backend, *arguments).result(seconds + 3)
    except Exception:  # out of time, or out of memory
        pool.shutdown(kill_workers=True)
        return math.inf, 0.0


def best_backend(model: tuple[str, int, float], optimum: float) -> tuple[str, float]:
    """The quickest right answer. Failing that, the quickest that is nearly right, with a star."""
    problem, right, nearly = _stated(*model)[0], {f"over {PEER_SECONDS} s": float(PEER_SECONDS)}, {}
    has_blocks = "scs" in sm.explain(problem).estimates
    for solver in ["SCS", "CLARABEL"] if has_blocks else ["CLARABEL", "HIGHS", "OSQP", "SCS"]:
        if (solver == "HIGHS" and not problem.is_lp()) or (solver == "OSQP" and not problem.is_qp()):
            continue
        keys, values = ACCURACIES[solver]
        for value in values:
            found = _apart(min(right.values()), model, solver, dict.fromkeys(keys, value), optimum)
            if found is None or found[0] > min(right.values()):
                break
            if found[1] <= 100 * TOL:
                (right if found[1] <= TOL else nearly)[solver if found[1] <= TOL else f"{solver}*"] = found[0]
            if found[1] <= TOL:
                break
    return min((right if len(right) > 1 else right | nearly).items(), key=lambda item: item[1])


def specialist(model: tuple[str, int, float], optimum: float) -> tuple[str, float] | None:
    package, call = SPECIALISTS.get(model[0], ("", None))
    if call is None or not find_spec(package):
        return None
    problem, data = _stated(*model)
    (variable,) = problem.variables()

    def error(point: np.ndarray) -> float:
        variable.save_value(np.reshape(point, variable.shape))
        return _error(problem, optimum)

    timing = at_loosest(lambda tol: call(tol, **data), 10.0 ** -np.arange(2, 12), error)
    return package + "*" * (not timing.reached), timing.seconds


def run(names: list[str] | None = None, seed: int = 0, scale: float = 1.0) -> None:
    print("\n| Model | Solver | Ours, s | Best backend, s | Ratio | Specialist, s | Ratio |\n|" + "---|" * 7)
    ratios = []
    for model in ((name, seed, scale) for name in names or MODELS):
        with threadpool_limits(1):
            sm.solve(_stated(*model)[0])  # warms up
            ours, _, result = _median(model, sm.solve)
            special = specialist(model, result.objective)
        backend, seconds = best_backend(model, result.objective)
        ratios.append(seconds / ours)
        beside = "| " if special is None else f"{special[0]} {special[1]:.2g} | {special[1] / ours:.2g}"
        solver = result.solver if result.status == "optimal" else f"{result.solver}, {result.status}"
        print(
            f"| {model[0]} | {solver} | {ours:.2g} | {backend} {seconds:.2g} | {ratios[-1]:.3g} | {beside} |",
            flush=True,
        )
    print(f"\nGeometric mean {statistics.geometric_mean(ratios):.3g}, least {min(ratios):.2g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--further", action="store_true", help="the twenty further models")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for unknown in set(options.names) - set(EVERY):
        parser.error(f"there is no model {unknown!r}; choose from {', '.join(EVERY)}")
    run(options.names or list(FURTHER if options.further else MODELS), options.seed, options.scale)
