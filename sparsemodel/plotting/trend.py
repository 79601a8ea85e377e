"""The picture of a series and its trend."""

from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.trend.samples import DAY, dates_of
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.selection.path import Path
from sparsemodel.solving.result import Result

MOST_MARKS = 200  # more kinks than this would hide the trend


def plot_trend(thing: Any, ax: Any, *, data: bool = True, kinks: bool = True, **style: Any) -> Any:
    """The data in grey, the trend as a line in `style`, and a dot at each kink. A problem has only its data."""
    result = thing if isinstance(thing, Result) else None
    form: Any = thing if result is None else result.form
    if result is not None and result.x is None:
        raise InputError(f"The result is {result.status}, and has no trend to draw.")
    times = _times(form)
    order = np.argsort(times, kind="stable")
    if data or result is None:
        dotted = times.size <= 300 or (times.size <= 3000 and np.isnan(form.y).any())  # a line hides lone values
        few = {"marker": ".", "linestyle": ""} if dotted else {"linewidth": 0.7}
        ax.plot(times[order], form.y[order], color="0.62", label="data", **few)
    if result is not None:
        trend, is_l1 = np.ravel(result.trend), isinstance(form, TrendFilter)
        steps = {"drawstyle": "steps-post"} if is_l1 and form.order == 0 else {}
        (line,) = ax.plot(times[order], trend[order], **{"label": "trend"} | steps | style)
        title = f"Hodrick-Prescott trend, lam = {form.lam:g}"
        if is_l1:
            at = result.kinks
            title = f"Trend of order {form.order}, lam = {form.lam:.3g}: {at.size} kink{'s' * (at.size != 1)}"
            if kinks and 0 < at.size <= MOST_MARKS:
                ax.plot(times[at], trend[at], "o", color=line.get_color(), markersize=4.5, mfc="white", label="kinks")
        ax.set_title(title if result.certificate.passed else f"{title} ({result.status})")
        ax.legend()
    _label(ax, form, times)
    return ax


def plot_trends(path: Path, ax: Any, *, most: int = 5, **style: Any) -> Any:
    """The data, and the trends at up to `most` values of lam that span a path."""
    from matplotlib import colormaps

    solved = [path.results[i] for i in np.argsort(-path.lams) if path.results[i].x is not None]
    shown = np.unique(np.linspace(0, len(solved) - 1, min(checks.count("most", most, 1), len(solved))).round())
    plot_trend(path.results[0].form, ax)
    for share, i in zip(np.linspace(0, 0.85, shown.size), shown.astype(int), strict=True):
        form: Any = solved[i].form
        own = {"color": colormaps["viridis"](share), "label": f"lam = {form.lam:.3g}"}
        plot_trend(solved[i], ax, data=False, kinks=False, **own | style)
    ax.set_title(f"Trends at {shown.size} of {path.lams.size} values of lam")
    return ax


def _label(ax: Any, form: Any, times: Array) -> None:
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    if form.name is not None:
        ax.set_ylabel(str(form.name), parse_math=False)


def _times(form: Any) -> Array:
    times = form.t if isinstance(form, TrendFilter) else dates_of(form.index)
    if times is None:
        return np.arange(form.y.size)
    return times / DAY if times.dtype.kind == "m" else times
