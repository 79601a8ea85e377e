"""The figures of a study. Each draws on Matplotlib axes, and a solver has the same colour in all of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel.analysis import phase_boundary
from sparsemodel.arrays import EPS
from sparsemodel.errors import InputError
from sparsemodel.studies.results import SUCCESSES, Results, Where, one_of
from sparsemodel.studies.sheet import text
from sparsemodel.studies.style import finish, fit_labels, line_style, plain
from sparsemodel.studies.tables import rate_column

QUICKEST = 1e-6  # seconds; a problem that was settled before any solver ran takes none
ERRORS = {
    "suboptimality": "relative error",
    "gap": "relative gap or infeasibility",
    "objective": "distance from the best objective",
    "recovery_error": "recovery error",
}


def profile(results: Results, ax: Any, where: Where = None, measure: str = "seconds") -> None:
    """The share of the problems that each solver solves within a factor of the best (Dolan and Moré, 2002)."""
    rows = _chosen(results, where)
    costs = _costs(results, rows, measure).groupby([rows["problem"], rows["solver"]]).median().unstack()
    ratios = costs.fillna(math.inf).div(costs.min(axis=1), axis=0)
    end = 1.5 * max(float(np.nan_to_num(ratios.where(np.isfinite(ratios)).max().max())), 2)
    for solver in _among(results, rows):
        if solver in costs and costs[solver].notna().any():
            steps = np.sort(ratios[solver][np.isfinite(ratios[solver])])
            shares = np.append(np.arange(steps.size + 1), steps.size) / len(ratios)
            style = line_style(results.solvers, solver, along=True) | {"clip_on": False}
            ax.step([1, *steps, end], shares, where="post", **style)
    ax.set(xscale="log", xlim=(1, end), yticks=np.linspace(0, 1, 6), ylim=(-0.02, 1.02))
    cost = heading(results, measure).removesuffix(" (s)")
    ax.set(xlabel=f"{cost}, as a factor of the least", ylabel=f"share of problems {SUCCESSES[results.success]}")
    finish(ax)


def _costs(results: Results, rows: Any, measure: str) -> Any:
    one_of("measure", measure, *(name for name, each in results.measures.items() if each.is_cost))
    if measure not in ("seconds", "iterations"):
        _require_values(results, rows, measure)
    return results.values(measure, rows).clip(lower=QUICKEST if "seconds" in measure else 1)


def _require_values(results: Results, rows: Any, measure: str) -> None:
    if rows[results.measures[measure].column].isna().all():
        raise InputError(f"No run here has a value of {measure!r}. See to_frame(), and its column 'metric_errors'.")


def heading(results: Results, measure: str) -> str:
    return ERRORS.get(measure) or plain(results.measures[measure].heading)


def convergence(
    results: Results, ax: Any, history: Any, against: str = "seconds", measure: str | None = None, where: Where = None
) -> None:
    """Each solver's first repeat on one problem."""
    chosen = _chosen(results, where)
    costs = [name for name in history if name in results.measures and results.measures[name].is_cost]
    one_of("against", against := "iteration" if against == "iterations" else against, "iteration", *costs)
    measure = measure or usual_measure(results, history)
    one_of("measure", measure, *(name for name in history if name in results.measures))
    points = history[history["iteration"] > 0]
    values = errors(results, points, measure) if measure in ERRORS else points[measure]
    for solver, own in chosen[chosen["problem"] == history["problem"].iloc[0]].groupby("solver", sort=False):
        drawn = (points["solver"] == solver) & (points["repeat"] == own["repeat"].min())
        if (drawn := drawn & values.notna() & (points[against] > 0)).any():
            style = line_style(results.solvers, solver, along=drawn.sum() > 8)
            ax.plot(points[against][drawn], values[drawn].clip(lower=EPS if measure in ERRORS else None), **style)
    goals = {"suboptimality": "tol", "gap": "tol", "recovery_error": "recovery_tol"}
    goals |= {"objective": "objective_tol"} if _is_by_objective(results, history) else {}
    if measure in goals:
        ax.axhline(results.settings[goals[measure]], color="0.5", linewidth=0.8)
    ax.set(xscale="log", yscale="log" if measure in ERRORS or _spans_decades(values) else "linear")
    ax.set(xlabel="iterations" if against == "iteration" else heading(results, against))
    ax.set(ylabel=heading(results, measure))
    finish(ax, history["problem"].iloc[0])


def _is_by_objective(results: Results, history: Any) -> bool:
    return history["problem"].iloc[0] in results.problems_by_objective


def usual_measure(results: Results, history: Any) -> str:
    """The one by which the runs on this problem are judged."""
    if results.success == "recovered" and history["recovery_error"].notna().any():
        return "recovery_error"
    if _is_by_objective(results, history):
        return "objective"
    return "suboptimality" if "suboptimality" in history and history["suboptimality"].notna().any() else "gap"


def errors(results: Results, points: Any, measure: str) -> Any:
    if measure == "gap":
        return np.maximum(points["gap"], points["infeasibility"])
    if measure != "objective":
        return points[measure]
    best = points["objective"][points["infeasibility"] <= results.settings["tol"]].min()
    distances = (points["objective"] - best).abs() / (abs(best) or 1.0)
    if not _is_by_objective(results, points):
        return distances
    # The best run ends at 0, and what lies so far down would flatten the rest.
    return distances.clip(lower=results.settings["objective_tol"] / 100)


def _spans_decades(values: Any) -> bool:
    finite = values[np.isfinite(values)]
    return bool(0 < 30 * finite.min() < finite.max())


def scaling(results: Results, ax: Any, x: str | None = None, where: Where = None, measure: str = "seconds") -> None:
    """The median cost, with its quartiles, against a parameter. Where half of the runs fail, it is left out."""
    rows, x = _along(results, where, x)
    _quartiles(results, ax, rows, x, _costs(results, rows, measure), sizes=True)
    _finish_on_log_scale(ax, f"median {heading(results, measure)}")


def metric(results: Results, ax: Any, measure: str | None = None, x: str | None = None, where: Where = None) -> None:
    """The median of any measure, with its quartiles, against a parameter. By default it is the first metric."""
    rows, x = _along(results, where, x)
    values = results.values(measure := measure or next(iter(results.settings["metrics"]), "support_f1"), rows)
    _require_values(results, rows, measure)
    _quartiles(results, ax, rows, x, values)
    ax.set(yscale="log" if _spans_decades(values) else "linear", ylabel=f"median {heading(results, measure)}")
    finish(ax)


def error(results: Results, ax: Any, x: str | None = None, where: Where = None) -> None:
    """The median distance from the planted signal, with its quartiles, against a parameter."""
    rows, x = _along(results, where, x)
    if rows["recovery_error"].isna().all():
        raise InputError("No run here has a recovery error. Use a family that plants a signal, or Planted problems.")
    _quartiles(results, ax, rows, x, rows["recovery_error"].clip(lower=EPS).fillna(math.inf))
    _finish_on_log_scale(ax, "median recovery error")


def objective(results: Results, ax: Any, x: str | None = None, where: Where = None) -> None:
    """The median excess over the best feasible objective, with its quartiles, against a parameter."""
    rows, x = _along(results, where, x)
    if (rows := rows[rows["excess"].notna()]).empty:
        raise InputError("Every problem here is convex, so its optimum is proven, not compared. Draw the 'profile'.")
    _quartiles(results, ax, rows, x, 100 * rows["excess"])
    ax.set_yscale("symlog", linthresh=(line := 100 * results.settings["objective_tol"]) or 1.0, subs=range(2, 10))
    ax.axhline(line, color="0.5", linewidth=0.8)
    ax.set(ylim=(-0.1 * (line or 1.0), 2 * max(ax.dataLim.ymax, line or 1.0)), ylabel="median % above the best")
    ax.yaxis.set_major_formatter("{x:g}")
    finish(ax)


def success(results: Results, ax: Any, x: str | None = None, where: Where = None) -> None:
    """The share of successes against a parameter, with Wilson's 95% intervals."""
    rows, x = _along(results, where, x)
    counted, solvers = rate_column(results, rows), _among(results, rows)
    places = _places(ax, rows[x])
    for i, solver in enumerate(solvers):
        own = rows[rows["solver"] == solver]
        groups = own.groupby(places[own.index])
        share, trials = groups[counted].mean(), groups["problem"].nunique()
        middle = (share + 1.92 / trials) / (1 + 3.84 / trials)
        half = 1.96 * np.sqrt(share * (1 - share) / trials + 0.96 / trials**2) / (1 + 3.84 / trials)
        band = 100 * (middle - half), 100 * (middle + half)
        offset = None if is_numeric(rows[x]) else (i + 0.5) / len(solvers)
        _series(ax, 100 * share, band, line_style(results.solvers, solver), offset)
    ax.set(yticks=range(0, 101, 20), ylim=(-3, 103), ylabel=f"% {counted}")
    finish(ax)


def phase(results: Results, ax: Any, solver: str | None = None, where: Where = None) -> None:
    """One solver's successes over m/n and s/m, under the limit of l1 recovery (Donoho and Tanner, 2009)."""
    from matplotlib.patheffects import withStroke

    rows = _chosen(results, where)
    if (plane := phase_plane(rows)) is None:
        raise InputError(
            "A phase diagram needs a family with the parameters m, n and s, in which m/n and s/m both vary, such as "
            "Family('sensing', n=200, delta=[0.2, 0.5, 0.8], rho=[0.2, 0.4, 0.6])."
        )
    solvers = _among(results, plane)
    one_of("solver", solver := solver or solvers[0], *solvers)
    counted = rate_column(results, plane)
    rates = 100 * plane[plane["solver"] == solver].groupby(["delta", "rho"])[counted].mean()
    deltas = rates.index.unique("delta")
    for i, delta in enumerate(deltas):  # column by column, since a grid over m and s has other heights in each
        corners = _edges(deltas)[i : i + 2], _edges(rates[delta].index)
        mesh = ax.pcolormesh(
            *corners, rates[delta].to_numpy()[:, None], cmap="Blues", vmin=-10, vmax=100, rasterized=True
        )
    grid = np.linspace(0.005, 0.995, 100)
    halo = [withStroke(linewidth=3.5, foreground="white")]  # so that it shows on the darkest cells, in grey too
    ax.plot(grid, phase_boundary(grid), color="black", linewidth=1.5, path_effects=halo, label="l1 limit in theory")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="δ = m / n", ylabel="ρ = s / m")
    ax.set_title(plain(solver), fontsize="medium")
    fit_labels(ax)
    ax.legend(loc="upper left", fontsize=8)
    ax.figure.colorbar(mesh, ax=ax, label=f"% {counted}").ax.set_ylim(0, 100)


FIGURES: dict[str, Callable[..., None]] = {
    figure.__name__: figure for figure in (profile, convergence, scaling, success, error, metric, objective, phase)
}


def phase_plane(rows: Any) -> Any:
    """The rows that were run, with their `delta` and `rho`; None unless those span a plane."""
    if not all(name in rows and is_numeric(rows[name]) for name in "mns"):
        return None
    rows = rows[(rows["status"] != "skipped") & (rows["m"] > 0) & (rows["n"] > 0) & rows["s"].notna()]
    ratios = {"delta": rows["m"] / rows["n"], "rho": rows["s"] / rows["m"]}
    plane = rows.assign(**{name: rows[name].fillna(ratio) if name in rows else ratio for name, ratio in ratios.items()})
    return plane if plane["delta"].nunique() > 1 and plane.groupby("delta")["rho"].nunique().max() > 1 else None


def is_numeric(column: Any) -> bool:
    return column.dtype.kind in "iuf"


def _edges(centres: Any) -> Any:
    c = np.asarray(centres, float)
    gaps = np.diff(c) if c.size > 1 else np.array([0.05])
    return np.concatenate([[c[0] - gaps[0] / 2], (c[1:] + c[:-1]) / 2, [c[-1] + gaps[-1] / 2]])


def _chosen(results: Results, where: Where) -> Any:
    if (rows := results.chosen(where).frame).empty:
        raise InputError("The study has no runs yet.")
    return rows


def _along(results: Results, where: Where, x: str | None) -> tuple[Any, str]:
    """The rows that were run and have the parameter x, by default the first that varies, or else the size."""
    rows = _chosen(results, where)
    rows = rows[rows["status"] != "skipped"]
    families = rows["family"].dropna().unique()
    varied = [axis for family in families for axis in results.axes(family) if rows[axis].nunique() > 1]
    x = x or next(iter(varied), "unknowns")
    one_of("x", x := results.columns.get(x, x), *results.columns.values(), "unknowns", "family", "problem")
    return rows[rows[x].notna()].astype({"unknowns": float}), x


def _among(results: Results, rows: Any) -> list[str]:
    present = set(rows["solver"])
    return [solver for solver in results.solvers if solver in present]


def _places(ax: Any, column: Any, sizes: bool = False) -> Any:
    """Where each row goes along the horizontal axis, which is set up to suit."""
    ax.set_xlabel(plain(column.name))
    if is_numeric(column):
        if column.min() > 0 and column.max() >= (4 if sizes else 30) * column.min():
            ax.set_xscale("log")
        elif (column % 1 == 0).all():
            ax.locator_params(axis="x", integer=True, nbins=5)
        return column
    words = {word: i for i, word in enumerate(column.unique())}
    labels = [plain(text(word), 20) for word in words]
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 26 else {}
    ax.set_xticks(range(len(words)), labels, parse_math=False, **slant)
    ax.set_xlim(-0.5, len(words) - 0.5)
    return column.map(words)


def _quartiles(results: Results, ax: Any, rows: Any, x: str, values: Any, sizes: bool = False) -> None:
    places = _places(ax, rows[x], sizes and is_numeric(rows[x]) and (rows[x] % 1 == 0).all())
    solvers = _among(results, rows)
    for i, solver in enumerate(solvers):
        own = rows.index[rows["solver"] == solver]
        groups = values[own].groupby(places[own])
        low, middle, high = groups.quantile(0.25, "lower"), groups.median(), groups.quantile(0.75, "higher")
        middle = middle.replace(math.inf, math.nan)
        band = low.where(middle.notna()), high.where(np.isfinite(high) & middle.notna(), middle)
        offset = None if is_numeric(rows[x]) else (i + 0.5) / len(solvers)
        _series(ax, middle, band, line_style(results.solvers, solver), offset)


def _finish_on_log_scale(ax: Any, label: str) -> None:
    has_data = np.isfinite(ax.dataLim.ymax) and ax.dataLim.ymin > 0
    ax.set(yscale="log" if has_data else "linear", ylabel=label)
    finish(ax)


def _series(ax: Any, middle: Any, band: tuple[Any, Any], style: dict[str, Any], offset: float | None) -> None:
    """Markers on their bars: joined by a line, or over categories set apart by `offset` within each."""
    places = middle.index if offset is None else middle.index + 0.7 * (offset - 0.5)
    ax.plot(places, middle, **style | ({} if offset is None else {"linestyle": ""}))
    ax.vlines(places, *band, color=style["color"], alpha=0.35, linewidth=1)
