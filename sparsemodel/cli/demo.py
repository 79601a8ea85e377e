"""`sparsemodel demo`: the library at work on data that Matplotlib ships."""

import numpy as np
import typer

from sparsemodel.arrays import Array
from sparsemodel.cli import plugins
from sparsemodel.cli.plugins import Plugins
from sparsemodel.solving.explain import explain
from sparsemodel.solving.solve import solve
from sparsemodel.validation.crosscheck import crosscheck

STATEMENT = """\
Which few shares track the S&P 500? R holds {months} monthly returns of {shares} shares, and y those of the index.

    w, drift = cp.Variable({shares}, nonneg=True), cp.Variable()
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(R @ w + drift - y) + lam * cp.norm1(w)))
"""

MEANING = """\
"optimal" is proven: a dual point, checked outside the solver, shows that no objective lies below the bound.
"""


def demo(plugin: Plugins = None) -> None:
    """State a LASSO in CVXPY on real share prices, solve and prove it, and cross-check every solver on it.

    Example: sparsemodel demo
    """
    plugins.load(plugin)
    import cvxpy as cp

    names, R, y = _monthly_returns()
    lam = 0.3 * np.abs(R.T @ (y - y.mean())).max()
    w, drift = cp.Variable(len(names), nonneg=True), cp.Variable()
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(R @ w + drift - y) + lam * cp.norm1(w)))

    print(STATEMENT.format(months=len(y), shares=len(names)))
    print(">>> sm.solve(problem)  # the first solve after installation compiles the solver", flush=True)
    print(solve(problem))
    print("\n>>> w.value  # the zeros are exact")
    print(", ".join(f"{name} {weight:.3g}" for name, weight in zip(names, w.value, strict=True)))
    print(f"\n{MEANING}")
    print(">>> sm.explain(problem)  # how the solver was chosen", explain(problem), sep="\n")
    print("\n>>> sm.crosscheck(problem)  # each solver against the ground truth from CVXPY's backends", flush=True)
    report = crosscheck(problem)
    print(report)
    raise typer.Exit(0 if report.ok else 1)


def _monthly_returns() -> tuple[list[str], Array, Array]:
    import pandas as pd
    from matplotlib.cbook import get_sample_data

    prices = pd.read_csv(get_sample_data("Stocks.csv", asfileobj=False), comment="#", index_col="Date")
    returns = np.log(prices.dropna()).diff().dropna()
    shares = [name for name in returns.columns if not name.startswith("^")]
    return shares, returns[shares].to_numpy(), returns["^GSPC"].to_numpy()
