"""The tables of a study."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsemodel.studies.results import Results, one_of, unproven_claims
from sparsemodel.studies.sheet import SPREADS, Sheet
from sparsemodel.studies.yardstick import accuracies

SHIFT = 1e-3  # seconds added to each time in a geometric mean, so that the shortest runs do not decide it
ABOVE = "% above best"
RANKING = {
    "solver": "Solver",
    "runs": "Runs",
    "solved": "Solved",
    ABOVE: "Above best (%)",
    "claimed": "Claimed",
    "proven": "Proven",
    "claimed, unproven": "Claimed, unproven",
    "recovered": "Recovered",
    "at a limit": "At a limit",
    "errors": "Errors",
    "skipped": "Skipped",
    "mean seconds": "Geometric mean time (s)",
    "median seconds": "Median time (s)",
}


@dataclass(frozen=True)
class TableOptions:
    """What a user may ask of any table. Each takes what applies to it."""

    columns: list[str] | None = None
    measure: str = "seconds"
    spread: str | None = None
    best: Mapping[str, str] | str | None = None

    def direction(self, results: Results, name: str) -> str | None:
        own = self.best.get(name) if isinstance(self.best, Mapping) else self.best
        known = results.measures[name].best
        return own or known if isinstance(self.best, Mapping) else known or own

    @property
    def middle(self) -> str:
        return "mean" if self.spread == "sd" else "median"


def failure_seconds(results: Results) -> float:
    """The seconds charged for a run that did not solve its problem: never less than any run took."""
    longest = float(np.nan_to_num(results.frame["seconds"].max()))
    limit = results.settings["time_limit"]
    return 10 * longest if limit is None else max(limit, longest)


def _summary(values: Any, groups: Any, name: str, spread: str | None) -> Any:
    """The middle and the spread of each group, as columns. What is infinite is missing."""
    import pandas as pd

    grouped = values.astype(float).groupby(groups, sort=False)
    parts = {"q1": lambda: grouped.quantile(0.25, "lower"), "q3": lambda: grouped.quantile(0.75, "higher")}
    parts |= {"min": grouped.min, "max": grouped.max, "sd": grouped.std}
    columns = {name: grouped.mean() if spread == "sd" else grouped.median()}
    columns |= {f"{name} ({part})": parts[part]() for part in SPREADS.get(spread or "", ())}
    return pd.DataFrame(columns).replace(math.inf, math.nan)


def ranking(results: Results, options: TableOptions) -> Sheet:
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
    idle = {name for name in list(counts)[2:] if not table[name].any() or table[name].equals(table["solved"])}
    charged = f["seconds"].where(f["solved"], failure_seconds(results))
    means = np.log1p(charged / SHIFT).groupby(f["solver"], sort=False).mean()
    table["mean seconds"] = SHIFT * np.expm1(means)
    judged = results.by_objective
    timed = f["solved"] | np.isfinite(judged["excess"]).reindex(f.index, fill_value=False)
    around = None if options.spread == "sd" else options.spread
    table = table.join(_summary(f["seconds"].where(timed), f["solver"], "median seconds", around))
    excess = judged["excess"].groupby(judged["solver"]).median().reindex(table.index)
    if len(judged):
        table.insert(2, ABOVE, _percent(excess))
    beyond = excess.clip(lower=results.settings["objective_tol"]).fillna(math.inf)  # within it, time decides
    table = table.iloc[np.lexsort((table["mean seconds"], beyond, -table["solved"] / table["runs"]))]
    if f["recovery_error"].isna().all():
        table = table.drop(columns="recovered")
    best = dict.fromkeys(("solved", "proven", "recovered"), "max")
    best |= dict.fromkeys((ABOVE, "mean seconds", "median seconds"), "min")
    frame = table.rename_axis("solver").reset_index()
    own = Sheet(frame, 1, RANKING, best, spread=options.spread, idle=frozenset(idle | {"claimed"}))
    return _with_measures(own, results, options, [name for name in options.columns or () if name in results.measures])


def metrics(results: Results, options: TableOptions) -> Sheet:
    """For each solver, the median of all that was measured beyond time."""
    import pandas as pd

    names = [name for name in options.columns or results.further_measures if name in results.measures]
    solvers = pd.DataFrame({"solver": results.frame["solver"].unique()})
    return _with_measures(Sheet(solvers, 1, RANKING, spread=options.spread), results, options, names)


def _with_measures(sheet: Sheet, results: Results, options: TableOptions, names: list[str]) -> Sheet:
    rows = results.frame[results.frame["status"] != "skipped"]
    frame, headings, best = sheet.frame, dict(sheet.headings), dict(sheet.best)
    for name in (name for name in names if name not in sheet.frame):
        frame = frame.join(_summary(results.values(name, rows), rows["solver"], name, options.spread), on="solver")
        headings[name] = f"{options.middle.capitalize()} {results.measures[name].heading}"
        best[name] = options.direction(results, name)
    return replace(sheet, frame=frame, headings=headings, best=best)


def problems(results: Results, options: TableOptions) -> Sheet:
    """One measure, with a row for each problem and a column for each solver. Trials and repeats are pooled."""
    import pandas as pd

    one_of("measure", options.measure, *results.measures)
    f = results.frame
    places = f["problem"].mask(f["family"].notna(), f["problem"].str.replace(r" #\d+$", "", regex=True))
    values = results.values(options.measure, f).where(f["status"] != "skipped")
    table = pd.DataFrame(index=places.unique())
    for solver, own in f.groupby("solver", sort=False):
        table = table.join(_summary(values[own.index], places[own.index], solver, options.spread))
    label = "problem_" if "problem" in table else "problem"  # a solver may have that name
    table.insert(0, label, table.index)
    heading = f"{options.middle.capitalize()} {results.measures[options.measure].heading}"
    best = dict.fromkeys(results.solvers, options.direction(results, options.measure))
    return Sheet(table.reset_index(drop=True), 1, {label: f"{heading}, by problem"}, best, True, options.spread)


def accuracy(results: Results, options: TableOptions) -> Sheet:
    """The median cost of each accuracy; missing where half of the runs or more never got there."""
    import pandas as pd

    one_of("measure", options.measure, "seconds", "iterations")
    f, levels = results.frame[results.frame["status"] != "skipped"], list(accuracies(results.settings["tol"]))
    table = pd.DataFrame({"solver": f["solver"].unique()})
    for level in levels:
        costs = f[f"{options.measure}_to_{level}"].astype(float).fillna(math.inf)
        table = table.join(_summary(costs, f["solver"], level, options.spread), on="solver")
    heading = f"{options.middle.capitalize()} {results.measures[options.measure].heading} to an error of"
    return Sheet(table, 1, {"solver": heading}, dict.fromkeys(levels, "min"), spread=options.spread)


def objective(results: Results, options: TableOptions) -> Sheet:
    """What each solver reaches on each problem that is not convex, the best first: medians over the repeats."""
    f = results.frame.dropna(subset="excess")
    f = f.assign(objective=f["objective"].where(np.isfinite(f["excess"])))
    table = f.groupby(["problem", "solver"], sort=False)[["objective", "excess", "seconds"]].median().reset_index()
    table = table.iloc[np.lexsort((table["excess"], table["problem"].factorize()[0]))].reset_index(drop=True)
    table = table.assign(excess=_percent(table["excess"])).rename(columns={"excess": ABOVE})
    return Sheet(table, 2, RANKING | {"problem": "Problem", "objective": "Objective", "seconds": "Time (s)"})


def _percent(excess: Any) -> Any:
    return (100 * excess).replace(math.inf, math.nan).round(6)


def rate_column(results: Results, rows: Any) -> str:
    """What a success rate counts: recovery wherever it happens at all, unless the study says otherwise."""
    if rows.index.isin(results.by_objective.index).any():
        return "solved"
    exact = "within_tol" if results.success == "within_tol" else "proven"
    if rows["recovery_error"].isna().all():
        return exact
    default = "recovered" if rows["recovered"].any() else results.success
    return (results.settings["success"] or default).replace("best", exact)  # these problems are convex


def success(results: Results, options: TableOptions) -> Sheet:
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
    table = pd.DataFrame(lines, columns=["family", *axes, "success", "trials", *results.solvers])
    headings = {"family": "Problems", "success": "Percent that were", "trials": "Trials"}
    return Sheet(table, 1 + len(axes), headings, dict.fromkeys(results.solvers, "max"), across=True)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def runs(results: Results, options: TableOptions) -> Sheet:
    f = results.frame
    return Sheet(f, idle=frozenset(name for name in f if (f[name].isna() | f[name].isin([""])).all()))


TABLES: dict[str, Callable[[Results, TableOptions], Sheet]] = {
    table.__name__: table for table in (ranking, problems, accuracy, metrics, objective, success, runs)
}
OPTIONS = {"ranking": ["spread"], "metrics": ["spread"]}
OPTIONS |= {"problems": ["spread", "measure"], "accuracy": ["spread", "measure"]}
"""What a table takes of a `TableOptions` besides `columns` and `best`."""


def sheet(results: Results, kind: str, options: TableOptions) -> Sheet:
    """With the columns that were asked for, after those that name the rows."""
    if options.spread is not None:
        one_of("spread", options.spread, *SPREADS)
    for direction in options.best.values() if isinstance(options.best, Mapping) else filter(None, [options.best]):
        one_of("best", direction, "min", "max")
    whole = TABLES[kind](results, options)
    if options.columns is None:
        return whole
    labels = list(whole.frame.columns[: whole.labels])
    for name in options.columns:
        one_of("A column", name, *whole.frame.columns, *(results.measures if kind in ("ranking", "metrics") else ()))
    parts = ["", *(f" ({part})" for part in SPREADS.get(options.spread or "", ()))]
    chosen = [name + part for name in options.columns for part in parts if name + part in whole.frame]
    return replace(whole, frame=whole.frame[list(dict.fromkeys(labels + chosen))], idle=frozenset())
