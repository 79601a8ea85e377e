"""Pictures of a solution, of convergence, and of a path."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS
from sparsemodel.errors import InputError
from sparsemodel.forms.capabilities import TradesOff
from sparsemodel.forms.recovery.form import SparseApproximation
from sparsemodel.selection.path import Path
from sparsemodel.solving.result import Result

MOST_LINES = 500


def plot_solution(result: Result, ax: Any, truth: Any = None, **style: Any) -> None:
    """A stem for each non-zero, or its magnitude if complex. `truth` is a known signal to show beside it."""
    if result.x is None:
        raise InputError(f"The result is {result.status}, and has no point to draw.")
    if isinstance(result.form, SparseApproximation) and result.x.ndim == 2 and result.x.shape[1] > 1:
        return _plot_codes(result, ax, truth, **style)
    x = result.flat
    shown = np.abs if x.dtype.kind == "c" else np.real
    ax.axhline(0, color="0.7", linewidth=0.8)
    (dots,) = ax.plot(
        np.flatnonzero(x), shown(x[x != 0]), **{"marker": ".", "linestyle": "", "label": "solution"} | style
    )
    ax.vlines(np.flatnonzero(x), 0, shown(x[x != 0]), color=dots.get_color(), linewidth=0.8)
    if truth is not None:
        known = np.ravel(truth)
        ax.plot(np.flatnonzero(known), shown(known[known != 0]), "o", color="0.2", fillstyle="none", label="truth")
        ax.legend()
    ax.set(xlim=(-0.5 - x.size / 100, x.size - 0.5 + x.size / 100), xlabel="index")
    ax.set_ylabel("|x|" if x.dtype.kind == "c" else "x")
    ax.set_title(f"{type(result.form).__name__}: {np.count_nonzero(x)} non-zeros of {x.size}, {result.status}")


def _plot_codes(result: Result, ax: Any, truth: Any, **style: Any) -> None:
    """For many signals: a dot for each non-zero, coloured by its size."""
    X = result.x
    rows, signals = np.nonzero(X)
    size = float(np.clip(5e4 / max(X.shape) ** 2, 0.5, 30))
    dots = ax.scatter(signals, rows, **{"c": np.abs(X[rows, signals]), "s": size, "linewidths": 0} | style)
    ax.figure.colorbar(dots, ax=ax, label="|x|")
    if truth is not None:
        ax.scatter(*np.nonzero(np.reshape(truth, X.shape))[::-1], s=3 * size, facecolors="none", edgecolors="0.2")
    ax.set(xlabel="signal", ylabel="index", xlim=(-0.5, X.shape[1] - 0.5), ylim=(X.shape[0] - 0.5, -0.5))
    ax.locator_params(integer=True)
    ax.set_title(f"{type(result.form).__name__}: {rows.size / X.shape[1]:.3g} non-zeros per signal, {result.status}")


def plot_history(results: Sequence[Result], ax: Any, against: str = "iteration", **style: Any) -> None:
    """The larger of the relative gap and infeasibility at each certificate, `against` "iteration" or "seconds"."""
    if against not in ("iteration", "seconds"):
        raise InputError(f"against must be 'iteration' or 'seconds', not {against!r}.")
    lines = []
    for i, result in enumerate(results):
        errors = np.array([max(point.gap, point.infeasibility, EPS) for point in result.history])
        times = np.array([getattr(point, against) for point in result.history])
        own = {"marker": ".", "linestyle": ("-", "--", ":")[i // 10 % 3], "label": result.solver}
        lines += ax.semilogy(times[np.isfinite(errors)], errors[np.isfinite(errors)], **own | style)
    if len(results) > 1 and against == "iteration":
        ax.set_xscale("symlog", linthresh=1)
    for tol in {result.certificate.tol for result in results}:
        ax.axhline(tol, color="0.5", linewidth=0.8)
    ax.set(xlabel=against, ylabel="relative gap or infeasibility", xlim=(0, None))
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(lines) // 25} if len(lines) > 6 else {}
    legend = ax.legend(lines, [line.get_label() for line in lines], fontsize="small", **beside)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a solver's name is the user's text


def plot_path(path: Path, ax: Any, **style: Any) -> None:
    """Each entry that is ever non-zero, or the largest of them if there are many, as lam falls."""
    order = np.argsort(-path.lams)
    x = np.abs(path.x) if path.x.dtype.kind == "c" else path.x
    sizes = np.abs(np.nan_to_num(x)).max(axis=0)
    shown = np.argsort(-sizes, kind="stable")[: min(max(np.count_nonzero(sizes), 1), MOST_LINES)]
    ax.plot(path.lams[order], x[order][:, shown], **{"linewidth": 1} | style)
    ax.set(xscale="log" if path.lams.min() > 0 else "linear", xlabel="lam")
    ax.set_ylabel("|x|" if path.x.dtype.kind == "c" else "x")
    ax.xaxis.set_inverted(True)


def plot_trade_off(path: Path, ax: Any, **style: Any) -> None:
    """What lam multiplies, against the rest of the objective. The knee is a usual compromise."""
    solved = [path.results[i] for i in np.argsort(-path.lams) if path.results[i].x is not None]
    shaped = [(r.form, r.flat.reshape(r.form.zeros().shape, order="F")) for r in solved]
    points = [form.trade_off(x) for form, x in shaped if isinstance(form, TradesOff)]
    if not points:
        raise InputError(f"A path of {type(path.results[0].form).__name__} has no trade-off curve. Draw kind='path'.")
    (penalty, fit), values = points[0], np.array([list(point.values()) for point in points])
    ax.plot(values[:, 0], values[:, 1], **{"marker": "."} | style)
    ax.set(xlabel=penalty, ylabel=fit)
