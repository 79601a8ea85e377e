"""The tables of a study, as frames, and a frame as cells of text."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel.studies.results import Results, accuracies, unproven_claims

SHIFT = 1e-3  # seconds added to each time in a geometric mean, so that the shortest runs do not decide it
ABOVE = "% above best"


def penalty(results: Results) -> float:
    """The seconds charged for a run that did not solve its problem: never less than any run took."""
    longest = float(np.nan_to_num(results.frame["seconds"].max()))
    limit = results.settings["time_limit"]
    return 10 * longest if limit is None else max(limit, longest)


def ranking(results: Results) -> Any:
    """The most problems solved first, then the least excess where the objective decides, and then the least time."""
    import pandas as pd

    f = results.frame
    counts = {
        "runs": True,
        "solved": f["solved"],
        "claimed": f["claimed"],
        "proven": f["proven"],
        "claimed, unproven": unproven_claims(f),
        "recovered": f["recovered"],
        "at a limit": f["stopped"].isin(["time_limit", "iteration_limit"]) & ~f["solved"],
        "errors": f["stopped"] == "error",
        "skipped": f["status"] == "skipped",
    }
    table = pd.DataFrame(counts, index=f.index).groupby(f["solver"], sort=False).sum().astype(int)
    charged = f["seconds"].where(f["solved"], penalty(results))
    means = np.exp(np.log(charged + SHIFT).groupby(f["solver"], sort=False).mean()) - SHIFT
    table["mean seconds"] = means.clip(lower=0)
    judged = results.by_objective
    timed = f["solved"] | np.isfinite(judged["excess"]).reindex(f.index, fill_value=False)
    table["median seconds"] = f["seconds"].where(timed).groupby(f["solver"], sort=False).median()
    excess = judged["excess"].groupby(judged["solver"]).median().reindex(table.index)
    if len(judged):
        table.insert(2, ABOVE, _percent(excess))
    beyond = excess.clip(lower=results.settings["objective_tol"]).fillna(math.inf)  # within it, time decides
    order = np.lexsort((table["mean seconds"], beyond, -table["solved"] / table["runs"]))
    table = table.iloc[order].drop(columns=["recovered"] * bool(f["recovery_error"].isna().all()))
    return table.rename_axis("solver").reset_index()


def accuracy(results: Results) -> Any:
    """The median seconds to each accuracy; missing where half of the runs or more never got there."""
    f = results.frame[results.frame["status"] != "skipped"]
    names = list(accuracies(results.settings["tol"]))
    medians = f[names].fillna(math.inf).groupby(f["solver"], sort=False).median().replace(math.inf, math.nan)
    return medians.rename(columns=lambda name: name.removeprefix("seconds_to_")).rename_axis("solver").reset_index()


def objective(results: Results) -> Any:
    """What each solver reaches on each problem that is not convex, the best first: medians over the repeats."""
    f = results.frame.dropna(subset="excess")
    f = f.assign(objective=f["objective"].where(np.isfinite(f["excess"])))
    table = f.groupby(["problem", "solver"], sort=False)[["objective", "excess", "seconds"]].median().reset_index()
    table = table.iloc[np.lexsort((table["excess"], table["problem"].factorize()[0]))].reset_index(drop=True)
    return table.assign(excess=_percent(table["excess"])).rename(columns={"excess": ABOVE})


def _percent(excess: Any) -> Any:
    return (100 * excess).replace(math.inf, math.nan).round(6)


def rate_column(results: Results, rows: Any) -> str:
    """What a success rate counts: recovery wherever it happens at all, unless the study says otherwise."""
    if rows.index.isin(results.by_objective.index).any():
        return "solved"
    if rows["recovery_error"].isna().all():
        return "proven"
    default = "recovered" if rows["recovered"].any() else results.success
    return (results.settings["success"] or default).replace("best", "proven")  # these problems are convex


def success(results: Results) -> Any:
    """The percentage of successes of each solver, at each point of each family's grid."""
    import pandas as pd

    f = results.frame
    axes = list(dict.fromkeys(axis for family in f["family"].dropna().unique() for axis in results.axes(family)))
    lines = []
    for name, rows in f.groupby(f["family"].fillna(f["problem"]), sort=False):
        own, counted = results.axes(name) if rows["family"].notna().all() else [], rate_column(results, rows)
        for values, cell in rows.groupby(own, sort=False, dropna=False) if own else [((), rows)]:
            point = {axis: _whole(value) for axis, value in zip(own, values, strict=True)}
            tried = cell[cell["status"] != "skipped"]
            rates = 100 * tried[counted].groupby(tried["solver"]).mean().reindex(results.solvers)
            lines.append([name, *map(point.get, axes), counted, cell["problem"].nunique(), *rates])
    return pd.DataFrame(lines, columns=["family", *axes, "success", "trials", *results.solvers])


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


TABLES: dict[str, Callable[[Results], Any]] = {
    "ranking": ranking,
    "accuracy": accuracy,
    "objective": objective,
    "success": success,
    "runs": lambda results: results.frame,
}


def values(table: Any) -> list[list[Any]]:
    """The rows, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def cells(table: Any) -> tuple[list[str], list[list[str]], list[bool]]:
    """The header, the rows as text, and for each column whether it holds numbers."""
    header = [str(name) for name in table.columns]
    rows = [[text(value, name) for value, name in zip(row, header, strict=True)] for row in values(table)]
    return header, rows, [dtype.kind in "iuf" for dtype in table.dtypes]


def text(value: Any, column: str = "") -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if column == "objective" or (value.is_integer() and abs(value) < 1e10):
        return f"{value:.10g}"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e10 else f"{value:.3g}"
