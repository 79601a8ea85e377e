"""Pictures of convergence, of a path, and of the choice of lam."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, Array
from sparsemodel.errors import InputError
from sparsemodel.forms.capabilities import TradesOff
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.selection.choose_lam import LamChoice
from sparsemodel.selection.cross_validation import Curve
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
    ax.set_ylabel("|x|" if path.x.dtype.kind == "c" else "x")
    _lam_falls(path.lams, ax)


def plot_trade_off(path: Path, ax: Any, **style: Any) -> None:
    """What lam multiplies, against the rest of the objective. The knee is a usual compromise."""
    solved = [path.results[i] for i in np.argsort(-path.lams) if path.results[i].x is not None]
    points = [_trade_off(result) for result in solved if isinstance(result.form, TradesOff)]
    if not points:
        raise InputError(f"A path of {type(path.results[0].form).__name__} has no trade-off curve. Draw kind='path'.")
    (penalty, fit), values = points[0], np.array([list(point.values()) for point in points])
    ax.plot(values[:, 0], values[:, 1], **{"marker": "."} | style)
    ax.set(xlabel=penalty, ylabel=fit)


def _trade_off(result: Result) -> dict[str, float]:
    form = result.form
    if isinstance(form, TrendFilter) and form._model is not None:  # x is only a part of its solution
        return result.details._trade_off()
    return form.trade_off(result.flat.reshape(form.zeros().shape, order="F"))


def plot_choice(choice: LamChoice, ax: Any, **style: Any) -> None:
    """What lam was chosen by, as lam falls: the held-out error, BIC, or the number of non-zeros."""
    if choice.errors is not None and choice.standard_errors is not None:
        plot_errors(Curve(choice.lams, choice.errors, choice.standard_errors), choice.lam, ax, **style)
        return
    ax.plot(choice.lams, choice.counts if choice.bic is None else choice.bic, **{"marker": "."} | style)
    ax.set_ylabel(choice._counted if choice.bic is None else "BIC")
    _mark_choice(choice.lams, choice.lam, ax)


def plot_errors(curve: Curve, lam: float, ax: Any, **style: Any) -> None:
    (line,) = ax.plot(curve.lams, curve.errors, **{"label": "mean over the folds"} | style)
    band = curve.errors - curve.standard_errors, curve.errors + curve.standard_errors
    ax.fill_between(curve.lams, *band, color=line.get_color(), alpha=0.2, linewidth=0, label="standard error")
    ax.set_ylabel("held-out error")
    _mark_choice(curve.lams, lam, ax)


def _mark_choice(lams: Array, lam: float, ax: Any) -> None:
    ax.axvline(lam, color="0.3", linestyle="--", label=f"lam = {lam:.3g}")
    _lam_falls(lams, ax)
    ax.legend()


def _lam_falls(lams: Array, ax: Any) -> None:
    ax.set(xscale="log" if lams.min() > 0 else "linear", xlabel="lam")
    ax.xaxis.set_inverted(True)
