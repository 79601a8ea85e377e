"""The figures of a study. Each draws on Matplotlib axes, and a solver has the same colour in all of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.analysis import phase_boundary
from sparsemodel.arrays import EPS
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.io.tables import printable
from sparsemodel.studies.results import SUCCESSES, Results
from sparsemodel.studies.tables import rate_column, text

# After Okabe and Ito, whose colours stay apart for colour-blind readers. The markers do in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
MARKERS = "osD^vP*X<>h"
QUICKEST = 1e-6  # seconds; a problem that was settled before any solver ran takes none
MEASURES = {
    "gap": "relative gap or infeasibility",
    "objective": "relative distance from the best objective",
    "recovery_error": "recovery error",
}

Where = Mapping[str, Any] | None


def profile(results: Results, ax: Any, where: Where = None, measure: str = "seconds") -> None:
    """The share of the problems that each solver solves within a factor of the best (Dolan and Moré, 2002)."""
    rows, least = _chosen(results, where), QUICKEST if _one_of("measure", measure, "seconds", "iterations") else 1
    costs = rows[measure].astype(float).clip(lower=least).where(rows["solved"], math.inf)
    costs = costs.groupby([rows["problem"], rows["solver"]]).median().unstack().fillna(math.inf)
    ratios = costs.div(costs.min(axis=1), axis=0)
    end = 1.5 * max(float(np.nan_to_num(ratios.where(np.isfinite(ratios)).max().max())), 2)
    for solver in _among(results, rows):
        steps = np.sort(ratios[solver][np.isfinite(ratios[solver])])
        shares = np.append(np.arange(steps.size + 1), steps.size) / len(ratios)
        ax.step([1, *steps, end], shares, where="post", **_style(results, solver), markevery=[-1], clip_on=False)
    ax.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02), ylabel=f"share of problems {SUCCESSES[results.success]}")
    ax.set_xlabel(f"within this factor of the least {'time' if measure == 'seconds' else 'iterations'}")
    _finish(ax)


def convergence(results: Results, ax: Any, history: Any, against: str = "seconds", measure: str | None = None) -> None:
    """Each solver's first repeat on one problem."""
    by_time = _one_of("against", against, "seconds", "iteration")
    planted = history["recovery_error"].notna().any()
    usual = "objective" if (results.by_objective["problem"] == history["problem"].iloc[0]).any() else "gap"
    measure = measure or ("recovery_error" if results.success == "recovered" and planted else usual)
    _one_of("measure", measure, *MEASURES)
    points = history[(history["repeat"] == 0) & (history["iteration"] > 0)]
    errors = np.maximum(points["gap"], points["infeasibility"]) if measure == "gap" else points[measure]
    if measure == "objective":
        best = errors[points["infeasibility"] <= results.settings["tol"]].min()
        errors = (errors - best).abs() / (abs(best) or 1.0)
        if usual == "objective":  # the best run ends at 0, and what lies so far down would flatten the rest
            errors = errors.clip(lower=results.settings["objective_tol"] / 100)
            ax.axhline(results.settings["objective_tol"], color="0.5", linewidth=0.8)
    for solver in _among(results, points):
        own = (points["solver"] == solver) & errors.notna()
        ax.plot(
            points[against][own],
            errors[own].clip(lower=EPS),
            **_style(results, solver),
            markevery=[-1] * bool(own.any()),
        )
    if measure != "objective":
        ax.axhline(results.settings["tol" if measure == "gap" else "recovery_tol"], color="0.5", linewidth=0.8)
    ax.set(xscale="log", yscale="log", xlabel="seconds" if by_time else "iterations", ylabel=MEASURES[measure])
    _finish(ax, history["problem"].iloc[0])


def scaling(results: Results, ax: Any, x: str | None = None, where: Where = None) -> None:
    """The median time, with its quartiles, against a parameter. Where half of the runs fail, it is left out."""
    rows, x = _along(results, where, x)
    _quartiles(results, ax, rows, x, rows["seconds"].clip(lower=QUICKEST).where(rows["solved"], math.inf), sizes=True)
    ax.set_ylabel(f"median seconds until {SUCCESSES[results.success]}")


def error(results: Results, ax: Any, x: str | None = None, where: Where = None) -> None:
    """The median distance from the planted signal, with its quartiles, against a parameter."""
    rows, x = _along(results, where, x)
    if rows["recovery_error"].isna().all():
        raise InputError("No run here has a recovery error. Use a family that plants a signal, or Planted problems.")
    _quartiles(results, ax, rows, x, rows["recovery_error"].clip(lower=EPS).fillna(math.inf))
    ax.set_ylabel("median recovery error")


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
        _series(
            ax, 100 * share, band, _style(results, solver), None if is_numeric(rows[x]) else (i + 0.5) / len(solvers)
        )
    ax.set(ylim=(-3, 103), ylabel=f"% {counted}")
    _finish(ax)


def phase(results: Results, ax: Any, solver: str | None = None, where: Where = None) -> None:
    """One solver's successes over m/n and s/m, under the limit of l1 recovery (Donoho and Tanner, 2009)."""
    rows = _chosen(results, where)
    if (plane := phase_plane(rows)) is None:
        raise InputError(
            "A phase diagram needs a family with the parameters m, n and s, in which m/n and s/m both vary, such as "
            "Family('sensing', n=200, delta=[0.2, 0.5, 0.8], rho=[0.2, 0.4, 0.6])."
        )
    solvers = _among(results, plane)
    _one_of("solver", solver := solver or solvers[0], *solvers)
    counted = rate_column(results, plane)
    rates = 100 * plane[plane["solver"] == solver].groupby(["delta", "rho"])[counted].mean()
    deltas = rates.index.unique("delta")
    for i, delta in enumerate(deltas):  # column by column, since a grid over m and s has other heights in each
        corners = _edges(deltas)[i : i + 2], _edges(rates[delta].index)
        mesh = ax.pcolormesh(
            *corners, rates[delta].to_numpy()[:, None], cmap="Blues", vmin=-10, vmax=100, rasterized=True
        )
    grid = np.linspace(0.005, 0.995, 100)
    ax.plot(grid, phase_boundary(grid), color=COLOURS[1], linewidth=2, label="l1 limit in theory")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="δ = m / n", ylabel="ρ = s / m")
    ax.set_title(_plain(solver), parse_math=False, fontsize="medium")
    ax.legend(loc="upper left", fontsize="small")
    ax.figure.colorbar(mesh, ax=ax, label=f"% {counted}").ax.set_ylim(0, 100)


FIGURES: dict[str, Callable[..., None]] = {
    figure.__name__: figure for figure in (profile, convergence, scaling, success, error, objective, phase)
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


def _one_of(name: str, value: Any, *known: str) -> bool:
    """Whether it is the first."""
    if value not in known:
        raise InputError(
            f"{name} cannot be {value!r}.{checks.suggestion(value, known)} Use {shorten(', '.join(known), 300)}."
        )
    return value == known[0]


def _chosen(results: Results, where: Where) -> Any:
    rows = results.frame
    for name, wanted in (where or {}).items():
        _one_of("A key of where", name, *rows.columns)
        rows = rows[rows[name].isin(wanted if isinstance(wanted, list | tuple | set | range) else [wanted])]
    if rows.empty:
        raise InputError(
            f"No run has {where}. See to_frame() for the values." if where else "The study has no runs yet."
        )
    return rows


def _along(results: Results, where: Where, x: str | None) -> tuple[Any, str]:
    """The rows that were run and have the parameter x, by default the first that varies, or else the size."""
    rows = _chosen(results, where)
    rows = rows[rows["status"] != "skipped"]
    families = rows["family"].dropna().unique()
    varied = [axis for family in families for axis in results.axes(family) if rows[axis].nunique() > 1]
    x = x or next(iter(varied), "unknowns")
    _one_of("x", x := results.columns.get(x, x), *results.columns.values(), "unknowns", "family", "problem")
    return rows[rows[x].notna()].astype({"unknowns": float}), x


def _among(results: Results, rows: Any) -> list[str]:
    present = set(rows["solver"])
    return [solver for solver in results.solvers if solver in present]


def _places(ax: Any, column: Any, sizes: bool = False) -> Any:
    """Where each row goes along the horizontal axis, which is set up to suit."""
    ax.set_xlabel(_plain(column.name), parse_math=False)
    if is_numeric(column):
        if column.min() > 0 and column.max() >= (4 if sizes else 30) * column.min():
            ax.set_xscale("log")
        elif (column % 1 == 0).all():
            ax.locator_params(axis="x", integer=True)
        return column
    words = {word: i for i, word in enumerate(column.unique())}
    labels = [_plain(text(word), 24) for word in words]
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 36 else {}
    ax.set_xticks(range(len(words)), labels, parse_math=False, **slant)
    ax.set_xlim(-0.5, len(words) - 0.5)
    return column.map(words)


def _quartiles(results: Results, ax: Any, rows: Any, x: str, values: Any, sizes: bool = False) -> None:
    places, solvers = (
        _places(ax, rows[x], sizes and is_numeric(rows[x]) and (rows[x] % 1 == 0).all()),
        _among(results, rows),
    )
    for i, solver in enumerate(solvers):
        own = rows.index[rows["solver"] == solver]
        groups = values[own].groupby(places[own])
        low, middle, high = groups.quantile(0.25, "lower"), groups.median(), groups.quantile(0.75, "higher")
        middle = middle.replace(math.inf, math.nan)
        band = low.where(middle.notna()), high.where(np.isfinite(high) & middle.notna(), middle)
        _series(ax, middle, band, _style(results, solver), None if is_numeric(rows[x]) else (i + 0.5) / len(solvers))
    if np.isfinite(ax.dataLim.ymax) and ax.dataLim.ymin > 0:
        ax.set_yscale("log")
    _finish(ax)


def _series(ax: Any, middle: Any, band: tuple[Any, Any], style: dict[str, Any], offset: float | None) -> None:
    """Markers on their bars: joined by a line, or over categories set apart by `offset` within each."""
    places = middle.index if offset is None else middle.index + 0.7 * (offset - 0.5)
    ax.plot(places, middle, **style | ({} if offset is None else {"linestyle": ""}))
    ax.vlines(places, *band, color=style["color"], alpha=0.35, linewidth=1)


def _style(results: Results, solver: str) -> dict[str, Any]:
    i = results.solvers.index(solver)
    lines = {"color": COLOURS[i % len(COLOURS)], "linestyle": ("-", "--", ":")[i // len(COLOURS) % 3], "linewidth": 1.4}
    return lines | {
        "marker": MARKERS[i % len(MARKERS)],
        "markersize": 6,
        "markerfacecolor": "none",
        "label": solver,
        "gid": "solver",
    }


def _plain(name: str, length: int = 60) -> str:
    return shorten(printable(name), length)


def _finish(ax: Any, title: str | None = None) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and 3 * low < high < 300 * low:  # Matplotlib's own labels would collide
            axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    if title:
        ax.set_title(_plain(title), parse_math=False, fontsize="medium")
    if lines := [line for line in ax.lines if line.get_gid() == "solver"]:
        beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": 1 + len(lines) // 20}
        legend = ax.legend(lines, ["label"] * len(lines), fontsize="small", frameon=False, **beside)
        for words, line in zip(legend.get_texts(), lines, strict=True):  # a name may hold $, or start with _
            words.set(text=_plain(line.get_label(), 34), parse_math=False)
