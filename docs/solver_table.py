"""Writes solver-table.md from the registry: python docs/solver_table.py"""

import inspect
from collections import defaultdict
from pathlib import Path

import sparsemodel as sm
from sparsemodel.solving.registry import Method

PAGE = Path(__file__).with_name("solver-table.md")

SECTIONS = {
    "[The l1 problems](forms.md#the-l1-forms)": "Lasso BasisPursuit BPDN LassoBall Dantzig LeastSquares",
    "[Sums of terms](composite.md#solvers)": "Composite",
    "[Non-convex and nonlinear models](nonconvex.md#solvers)": "Nonlinear",
    "[Linear and quadratic programs](programs.md#solvers)": "LP QP",
    "[Trends](trends.md#solvers)": "TrendFilter HodrickPrescott GeneralizedLasso",
    "[Trusses](trusses.md#solvers)": "Truss TrussLayout",
    "[Greedy and non-convex recovery](recovery.md#solvers)": "SparseApproximation",
    "[Dictionaries and frames](dictionaries.md)": "DictionaryLearning FrameDesign",
    "[Backends](solvers.md#backends)": "ConeProgram LinearConeProgram",
}

INTRODUCTION = """\
<!-- Written by docs/solver_table.py. Do not edit. -->
# All solvers

This page lists every solver that comes with the library. `sm.solve` [chooses one for you](solvers.md). To choose your
own, pass its name and any options, as in `sm.solve(problem, "fista", restart=False)`.

- *Handles* lists the [optional features](plugins.md#registering) of a problem that the solver supports. It may still
  decline a problem, and `sm.explain(problem, verbose=True)` then says why.
- *Options* are shown with their defaults.
- *Claims* are the [convergence properties](plugins.md#claims) that the test suite checks.
- A star marks a heuristic, which need not find the optimum.

Each solver's docstring gives its iteration, its cost and its authors.
"""


def row(methods: list[Method]) -> str:
    """For one function, with the forms that it is registered for."""
    first = methods[0]
    name = f"`{first.name}`" + ("" if first.exact else "\\*")
    summary = (inspect.getdoc(first.function) or "").partition("\n")[0]
    method = summary.replace("|", "\\|").replace("*", "\\*")
    if first.is_backend:
        return f"| {name}: any convex form | {method} | all | its own | |"
    forms = ", ".join(each.solves.__name__ for each in methods)
    options = ", ".join(f"`{option}={first.parameters[option].default!r}`" for option in first.options)
    return (
        f"| {name}: {forms} | {method} | {', '.join(sorted(first.handles))} | {options} | {', '.join(first.claims)} |"
    )


def page() -> str:
    by_function = defaultdict(list)
    for solver in sm.solvers():
        for method in solver.methods.values():
            if method.function.__module__.partition(".")[0] in ("sparsemodel", "sparsemodel_reference"):
                by_function[method.name, method.function].append(method)
    titles = {form: title for title, forms in SECTIONS.items() for form in forms.split()}
    rows: dict[str, list[str]] = {title: [] for title in SECTIONS}
    for methods in by_function.values():
        by_title = defaultdict(list)
        for method in methods:  # a heuristic for basis pursuit is a recovery method, not an l1 solver
            is_recovery = not method.exact and method.solves in (sm.BasisPursuit, sm.BPDN)
            kind = sm.SparseApproximation if is_recovery else method.solves
            by_title[titles.get(kind.__name__, "Other forms")].append(method)
        for title, here in by_title.items():
            rows.setdefault(title, []).append(row(here))
    head = "| Solver and forms | Method | Handles | Options | Claims |\n|---|---|---|---|---|\n"
    tables = [f"## {title}\n\n{head}" + "\n".join(sorted(lines)) + "\n" for title, lines in rows.items()]
    return "\n".join([INTRODUCTION, *tables])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
