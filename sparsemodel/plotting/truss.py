"""The picture of a truss, in the plane or in space."""

import math
from typing import Any, cast

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.forms.truss.members import Members
from sparsemodel.forms.truss.structure import Structure
from sparsemodel.solving.result import Result, Status

COLOURS = {"tension": "#c2362b", "compression": "#1f62ad", "both": "#7b3fa0", "unloaded": "0.62"}
LOAD, MOTION, MATERIAL, EDGE = "#2b7d3a", "#d97a00", "#f3f0e8", "#b5ad99"
MOST_CANDIDATES = 3000  # more would be a grey blot
PAGE = 8.0  # inches across
KEY = 1.0  # inches across, for an entry of the legend


def plot_truss(
    thing: Any, ax: Any, *, case: Any = None, width: float = 4.0, threshold: float = 1e-3, legend: bool = True
) -> Any:
    """Bars as wide as their cross-sections, up to `width` points, with the domain, the supports and the loads.

    Bars thinner than `threshold` times the thickest are left out. A problem shows its candidate bars, if they are few,
    and an infeasible result shows the mechanism too. Plane axes serve a truss in space with an oblique view of it.
    `case` is the number or the name of one load case. Without it, all are drawn together.
    """
    result = thing if isinstance(thing, Result) else None
    p = cast(Truss | TrussLayout, thing if result is None else result.form)
    if result is not None and result.status == Status.FAILED:
        raise InputError("The result is failed, and has no truss to draw.")
    loads = p.loads[None] if isinstance(p, Truss) else p.load_cases
    rays = None if result is None or result.x is not None else result.ray.reshape(loads.shape)
    case = _number_of(p, case, len(loads))
    if case is None and rays is not None:
        case = int(np.argmax(np.sum(loads * rays, axis=(1, 2)) > 0))

    view = _View(p, ax)
    view.domain()
    ax.plot(*view.of(p.nodes).T, ".", color="0.75", markersize=1.5 if len(p.nodes) > 100 else 5, zorder=1)
    if result is not None and result.x is not None:
        _draw_members(view, result.details, case, width, threshold)
    elif p.bar_count <= MOST_CANDIDATES:
        view.lines(p.nodes[p.ends()], colors="0.6", linewidths=1.0 if p.bar_count <= 100 else 0.3)
    _draw_supports(view, p)
    view.arrows(loads, case, LOAD, "load", 0.025 if np.count_nonzero(loads.any(axis=2), axis=1).max() > 10 else 0.09)
    if rays is not None:
        view.arrows(np.where(np.abs(rays) > 1e-6, rays, 0), case, MOTION, "mechanism", 0.15)
    view.finish(_title(p, result, case), legend)
    return ax


def plot_cases(thing: Any, ax: Any, **options: Any) -> Any:
    """In the place of `ax`, a panel for all the load cases together, and one for each."""
    p = thing.form if isinstance(thing, Result) else thing
    if (place := ax.get_subplotspec()) is None:
        raise InputError("The panels of the cases take the place of a subplot. Pass one as ax, or draw each by case=.")
    ax.set_axis_off()
    cases, legend = [None, *range(len(p.load_cases))], options.pop("legend", True)
    above, below = place.subgridspec(2, 1, height_ratios=[1, 0.01])
    grid = above.subgridspec(*_panels(p, len(cases), ax.bbox.height / ax.bbox.width))
    keys: dict[str, Any] = {}
    for case, cell in zip(cases, grid, strict=False):
        panel = ax.figure.add_subplot(cell, projection="3d" if ax.name == "3d" else None)
        plot_truss(thing, panel, case=case, legend=False, **{"width": 3.0} | options)
        panel.title.set_fontsize("medium")
        keys |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    if legend:
        strip = ax.figure.add_subplot(below)
        strip.set_axis_off()
        _legend(strip, keys.values(), keys)
    return ax


def figure_size(p: Structure, panels: int = 1) -> tuple[float, float]:
    """In inches: the shape of the structure on plane axes, with room for the titles and the legend."""
    rows, columns = _panels(p, panels, room=0.6)
    return PAGE, rows * min(PAGE / columns * _tallness(p) + 0.4, (PAGE - 0.4) / math.sqrt(rows)) + 0.4


def _tallness(p: Structure) -> float:
    across, up = np.ptp(p.nodes @ _flattening(p), axis=0) + np.ptp(p.nodes, axis=0).max() / 10
    return float(up / across)


def _panels(p: Structure, count: int, room: float) -> tuple[int, int]:
    """The rows and columns that make the panels largest, in a space that is `room` times as high as it is wide."""
    grids = [(math.ceil(count / columns), columns) for columns in range(1, count + 1)]
    return min(grids, key=lambda grid: max(grid[0] * _tallness(p) / room, grid[1]))


def _legend(ax: Any, *entries: Any) -> None:
    """Under the axes, and no wider than their place."""
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    columns = max(int(inches / KEY), 1)
    ax.legend(*entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, frameon=False, fontsize="small")


def _flattening(p: Structure) -> Array:
    return np.eye(2) if p.nodes.shape[1] == 2 else np.array([[1.0, 0.0], [0.42, 0.3], [0.0, 1.0]])


def _number_of(p: Structure, case: Any, count: int) -> int | None:
    names = getattr(p, "case_names", None) or ()
    if isinstance(case, str) and case in names:
        return names.index(case)
    if case is not None and (isinstance(case, str) or checks.count("case", case) >= count):
        named = f", or one of the names {', '.join(map(repr, names))}" if names else ""
        raise InputError(f"There is no load case {case!r}. Pass a number from 0 to {count - 1}{named}.")
    return None if case is None else int(case)


def _title(p: Truss | TrussLayout, result: Result | None, case: int | None) -> str:
    if result is None:
        return p.describe()
    if isinstance(p, TrussLayout) and case is not None:
        name = "L" + p._case(case)[1:]
        title = f"{name} cannot be carried" if result.x is None and result.ray[case].any() else name
    elif result.x is None:
        title = "The load cannot be carried"
    elif isinstance(p, Truss):
        title = f"{result.support.size:,} of {p.bar_count:,} bars, compliance {result.compliance:.6g}"
    else:
        title = f"{result.details._used.size:,} members, volume {result.volume:.6g}"
    return title if result.certificate.passed else f"{title} ({result.status})"


def _draw_members(view: "_View", design: Members, case: int | None, width: float, threshold: float) -> None:
    shares = design._areas / (largest(design._areas) or 1.0)
    ends, states = view.nodes[design._ends], design._states(case)
    for state, colour in COLOURS.items():
        if (chosen := (shares >= threshold) & (states == state)).any():
            view.lines(ends[chosen], colors=colour, linewidths=np.maximum(width * shares[chosen], 0.25))
            view.key(colour, "both by turns" if state == "both" else state)


def _draw_supports(view: "_View", p: Structure) -> None:
    held = p.supports.sum(axis=1)
    for label, marker, fill, at in (
        ("pin", "^", "0.15", held == p.nodes.shape[1]),
        ("roller", "o", "white", (held > 0) & (held < p.nodes.shape[1])),
    ):
        if at.any():
            size = 8 if np.count_nonzero(held) <= 15 else 4
            view.ax.plot(*view.of(p.nodes[at]).T, marker, color="0.15", mfc=fill, ms=size, zorder=4, label=label)


class _View:
    """Axes of either kind, for a truss of either dimension."""

    def __init__(self, p: Structure, ax: Any) -> None:
        self.nodes, self.ax, self.spatial, self._domain = p.nodes, ax, ax.name == "3d", p._domain
        self._matrix = np.eye(p.nodes.shape[1], 3) if self.spatial else _flattening(p)

    def of(self, points: Array) -> Array:
        return points @ self._matrix

    def domain(self) -> None:
        """Filled in the plane. In space, the edges of its prism at the lowest and at the highest node."""
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        if self._domain is None or not (rings := list(self._domain.boundary())):
            return
        if self.nodes.shape[1] == 2 and not self.spatial:
            path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            fill = MATERIAL if self._domain.outline else "none"
            self.ax.add_patch(PathPatch(path, facecolor=fill, edgecolor=EDGE, zorder=0, label="domain"))
            return
        for ring in rings:
            for level in {self.nodes[:, -1].min(), self.nodes[:, -1].max()}:
                edge = np.column_stack([ring, np.full(len(ring), level)])[:, : self.nodes.shape[1]]
                self.ax.plot(*self.of(edge).T, color=EDGE, linewidth=1, zorder=0)
        self.key(EDGE, "domain")

    def lines(self, ends: Array, **style: Any) -> None:
        from matplotlib.collections import LineCollection
        from mpl_toolkits.mplot3d.art3d import Line3DCollection

        kind = Line3DCollection if self.spatial else LineCollection
        self.ax.add_collection(kind(list(self.of(ends)), capstyle="round", zorder=2, **style))

    def key(self, colour: str, label: str, **style: Any) -> None:
        self.ax.plot(*[[]] * self._matrix.shape[1], color=colour, label=label, **style)

    def arrows(self, vectors: Array, case: int | None, colour: str, label: str, share: float) -> None:
        """Those of one case, or of all. The longest of all is this share of the structure's size."""
        at = vectors.any(axis=2)
        cases, nodes = np.nonzero(at)
        if not (shown := np.ones(cases.size, bool) if case is None else cases == case).any():
            return
        size = np.ptp(self.nodes, axis=0).max() * share
        tails, shafts = self.of(self.nodes[nodes]), self.of(vectors[at] * (size / largest(vectors)))
        flat = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.014, "headwidth": 4}
        self.ax.quiver(*tails[shown].T, *shafts[shown].T, color=colour, zorder=3, **{} if self.spatial else flat)
        self.ax.plot(*(tails + shafts).T, linestyle="")  # so that the tips are in view, and each case has the same view
        self.key(colour, label, marker="$\\downarrow$" if label == "load" else "$\\rightarrow$", linestyle="")

    def finish(self, title: str, legend: bool) -> None:
        ax = self.ax
        ax.set_aspect("equal")
        ax.set_title(title, parse_math=False)
        if not self.spatial:
            ax.margins(0.03)
            ax.set_axis_off()
        if legend and ax.get_legend_handles_labels()[0]:
            _legend(ax)
