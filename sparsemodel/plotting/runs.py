"""Pictures of convergence, and of a path."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS
from sparsemodel.errors import InputError
from sparsemodel.forms.capabilities import TradesOff
from sparsemodel.selection.path import Path
from sparsemodel.solving.result import Result

MOST_LINES = 500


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
