"""How a study's figures look. They read in grey, and in a column of 3.3 inches."""

from __future__ import annotations

import itertools
import textwrap
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.io.tables import one_line

# After Okabe and Ito, whose colours stay apart for colour-blind readers. The lighter ones are darkened for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#B0558A", "#A87400", "#3D8FBF", "#6B5224")
DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.3, 1, 1.3), (8, 2), (2, 2), (4, 1.2, 1, 1.2, 1, 1.2))
MARKERS = "osD^vP*X<>h"
COLUMN = np.array([2.5, 1.75])  # inches that the axes have in a figure 3.3 inches wide, which a legend must suit
FURNITURE = 0.75  # inches for labels and ticks, each way
LETTER = 0.55 / 72  # inches across, for each point of the font
MARGIN = 0.03  # of the axes, between a legend and the data


def line_style(solvers: list[str], solver: str, along: bool = False) -> dict[str, Any]:
    """Colour, dashes and marker each tell the solvers apart. With `along`, only some of the points get a marker."""
    i = solvers.index(solver)
    dashes = DASHES[i % len(DASHES)]
    style = {"color": COLOURS[i % len(COLOURS)], "linestyle": (0, dashes) if dashes else "-", "linewidth": 1.3}
    style |= {"marker": MARKERS[i % len(MARKERS)], "markersize": 5, "markerfacecolor": "none"}
    return style | {"label": solver, "gid": "solver"} | ({"markevery": (0.03 * (i % 6), 0.2)} if along else {})


def plain(name: str, length: int = 60) -> str:
    return shorten(one_line(name), length)


def finish(ax: Any, title: str | None = None) -> None:
    """Call it last, since the legend goes by the limits and the data."""
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    if title:
        ax.set_title(plain(title, 70), fontsize="medium")
    fit_labels(ax)
    if lines := [line for line in ax.lines if line.get_gid() == "solver"]:
        _legend(ax, lines)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            _sparse_ticks(axis)


def fit_labels(ax: Any) -> None:
    """A name may hold $, and is no formula."""
    width, height = np.minimum(_inches(ax), COLUMN) + FURNITURE / 3
    for label, room in ((ax.xaxis.label, width), (ax.yaxis.label, height), (ax.title, width)):
        letters = max(int(room / (LETTER * label.get_fontsize())), 8)
        label.set(text=textwrap.fill(label.get_text(), letters), parse_math=False)


def _inches(ax: Any) -> Array:
    """Of the axes, once the figure has made room for their labels."""
    size = ax.bbox.size / ax.figure.dpi
    return np.maximum(np.minimum(size, size / 0.77 - FURNITURE), 0.5)


def _sparse_ticks(axis: Any) -> None:
    """Within two decades, Matplotlib's own labels would collide."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    low, high = sorted(axis.get_view_interval())
    if high < 100 * low:
        locator = MaxNLocator(3) if high < 4 * low else LogLocator(subs=(1, 2, 5) if high < 20 * low else (1, 3))
        axis.set(major_locator=locator, major_formatter="{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _legend(ax: Any, lines: list[Any]) -> None:
    """Inside the axes, where the data leave most room. The vertical axis grows by what is still missing."""
    inches, points = _inches(ax), _drawn(ax, lines)
    width = min(inches[0], COLUMN[0])
    options = []
    for size in (8, 7, 6, 5) if inches[0] > 1.2 * COLUMN[0] else (7, 6, 5):
        for columns in range(1, min(len(lines), 4) + 1):
            extent = _made(ax, lines, size, columns, "upper left").get_window_extent().size / ax.figure.dpi + 0.06
            if extent[0] <= width or (size, columns) == (5, 1):
                options += [(*place, size, columns) for place in _places(points, extent / inches)]
        if max(options, default=[0])[0] > 0.55:
            break
    share, is_above, side, size, columns = max(options, key=lambda option: round(option[0], 1))
    _made(ax, lines, size, columns, f"{'upper' if is_above else 'lower'} {side}")
    if share < 1:
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        span = (high - low) / max(share, 0.3)
        ax.set_ylim(*scale.inverted().transform(np.array([low, low + span] if is_above else [high - span, high])))


def _made(ax: Any, lines: list[Any], size: float, columns: int, place: str) -> Any:
    spacing = {"handlelength": 3, "labelspacing": 0.25, "columnspacing": 1, "borderaxespad": 0.2, "handletextpad": 0.5}
    legend = ax.legend(lines, ["label"] * len(lines), loc=place, ncols=columns, fontsize=size, **spacing)
    legend.set_in_layout(False)
    legend.get_frame().set(linewidth=0, alpha=0.7)
    for words, line in zip(legend.get_texts(), lines, strict=True):  # a name may hold $, or start with _
        words.set(text=plain(line.get_label(), 34), parse_math=False)
    return legend


def _places(points: Array, extent: Array) -> list[tuple[float, bool, str]]:
    """For each corner, the share of their height that the data may keep, if a legend of that extent is to be clear."""
    (x, y), (width, height), places = points.T, extent + MARGIN, []
    for is_above, side in itertools.product((True, False), ("right", "left")):
        beside = (x if side == "left" else 1 - x) < width
        reach = (y if is_above else 1 - y)[beside].max(initial=0.0)
        places.append((min((1 - height) / max(reach, 1e-9), 1.0), is_above, side))
    return places


def _drawn(ax: Any, lines: list[Any]) -> Array:
    """Points all along the lines and the bars, as shares of the axes."""
    ax.get_xlim(), ax.get_ylim()  # the limits are worked out only when they are asked for
    paths = [line.get_path().vertices for line in lines]
    paths += [segment for bars in ax.collections for segment in bars.get_segments()]
    to_axes, points = ax.transScale + ax.transLimits, [np.zeros((0, 2))]
    for path in (to_axes.transform(path) for path in paths if len(path)):
        shares = np.linspace(0, 1, 20)[:, None, None]
        points += [path, (path[:-1] + shares * (path[1:] - path[:-1])).reshape(-1, 2)]
    everywhere = np.concatenate(points)
    return everywhere[np.isfinite(everywhere).all(axis=1)].clip(0, 1)
