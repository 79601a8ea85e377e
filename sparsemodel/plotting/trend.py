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
MOST_KEYS = 30


def plot_trend(thing: Any, ax: Any, *, data: bool = True, kinks: bool = True, **style: Any) -> Any:
    """The data in grey, the trend as a line in `style`, and a dot at each kink. A problem has only its data.

    With a season, a faint line shows the whole fit. Many series share the axes, each in a colour of its own.
    """
    result = thing if isinstance(thing, Result) else None
    form: Any = thing if result is None else result.form
    if result is not None and result.x is None:
        raise InputError(f"The result is {result.status}, and has no trend to draw.")
    times, is_one = _times(form), form.y.ndim == 1
    order = np.argsort(times, kind="stable")
    if data or result is None:
        dotted = times.size <= 300 or (times.size <= 3000 and np.isnan(form.y).any())  # a line hides lone values
        few = {"marker": ".", "linestyle": ""} if dotted else {"linewidth": 0.7}
        ax.plot(times[order], form.y[order], color="0.62", **few)[0].set_label("data")
    if result is not None:
        if isinstance(form, TrendFilter):
            each = {"trend": result.details} if is_one else result.series
            for label, trend in each.items():
                own = {"label": str(label)} | style
                _draw_pieces(ax, trend, times, order, own, has_fit=data, has_kinks=kinks, has_keys=is_one)
            count = sum(trend.kinks.size for trend in each.values())
            loss = "" if form.loss == "squared" else f", {form.loss} loss"
            title = f"Trend{'s' * (not is_one)} of order {form.order}{loss}, lam = {form.lam:.3g}: "
            title += f"{count} kink{'s' * (count != 1)}"
        else:
            ax.plot(times[order], np.ravel(result.trend)[order], **{"label": "trend"} | style)
            title = f"Hodrick-Prescott trend, lam = {form.lam:g}"
        ax.set_title(title if result.certificate.passed else f"{title} ({result.status})")
        _legend(ax)
    _label(ax, form, times)
    return ax


def _draw_pieces(
    ax: Any, found: Any, times: Array, order: Array, style: Any, *, has_fit: bool, has_kinks: bool, has_keys: bool
) -> None:
    """In the units of the data."""
    form, at = found._problem, found.kinks
    trend = form._observations.loss.expected(np.ravel(found.trend))
    steps = {"drawstyle": "steps-post"} if form.order == 0 else {}
    (line,) = ax.plot(times[order], trend[order], **{"zorder": 3} | steps | style)
    if has_fit and form.period is not None:
        faint = {"linewidth": 0.7, "alpha": 0.5, "label": "trend and season" if has_keys else None}
        ax.plot(times[order], np.ravel(found.fitted)[order], color=line.get_color(), **faint)
    if has_kinks and 0 < at.size <= MOST_MARKS:
        dots = {"markersize": 4.5, "mfc": "white", "zorder": 3, "label": "kinks" if has_keys else None}
        ax.plot(times[at], trend[at], "o", color=line.get_color(), **dots)


def _legend(ax: Any) -> None:
    """Each label once. The name of a series is the user's text."""
    lines = {label: line for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if len(lines) <= MOST_KEYS:
        for text in ax.legend(lines.values(), lines.keys()).get_texts():
            text.set_parse_math(False)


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
    if form.name is not None and form.y.ndim == 1:
        ax.set_ylabel(str(form.name), parse_math=False)


def _times(form: Any) -> Array:
    times = form.t if isinstance(form, TrendFilter) else dates_of(form.index)
    if times is None:
        return np.arange(len(form.y))
    return times / DAY if times.dtype.kind == "m" else times
