"""The picture of a truss, in the plane or in space."""

from typing import Any, cast

import numpy as np

from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError
from sparsemodel.forms.truss.form import Truss
from sparsemodel.solving.result import Result, Status

TENSION, COMPRESSION, LOAD, MOTION = "#c2362b", "#1f62ad", "#2b7d3a", "#d97a00"
MOST_CANDIDATES = 3000  # more would be a grey blot


def plot_truss(thing: Any, ax: Any, *, width: float = 4.0, threshold: float = 1e-3, legend: bool = True) -> Any:
    """Bars as wide as their cross-sections, up to `width` points, with the supports and the loads.

    Bars thinner than `threshold` times the thickest are left out. A problem shows its candidate bars, if they are few,
    and an infeasible result shows the mechanism too. Plane axes serve a truss in space with an oblique view of it.
    """
    result = thing if isinstance(thing, Result) else None
    p = cast(Truss, thing if result is None else result.form)
    if result is not None and result.status == Status.FAILED:
        raise InputError("The result is failed, and has no truss to draw.")
    view = _View(p, ax)
    ax.plot(*view.of(p.nodes).T, ".", color="0.75", markersize=1.5 if len(p.nodes) > 100 else 5, zorder=1)
    if result is None or result.x is None:
        title = p.describe() if result is None else "The load cannot be carried"
        if p.bar_count <= MOST_CANDIDATES:
            view.lines(p.nodes[p.ends()], colors="0.6", linewidths=1.0 if p.bar_count <= 100 else 0.3)
    else:
        _draw_members(view, p, result.members, width, threshold)
        title = f"{result.support.size:,} of {p.bar_count:,} bars, compliance {result.compliance:.6g}"
        title += "" if result.certificate.passed else f" ({result.status})"

    held = p.supports.sum(axis=1)
    for label, marker, fill, at in (
        ("pin", "^", "0.15", held == p.nodes.shape[1]),
        ("roller", "o", "white", (held > 0) & (held < p.nodes.shape[1])),
    ):
        if at.any():
            size = 8 if np.count_nonzero(held) <= 15 else 4
            ax.plot(*view.of(p.nodes[at]).T, marker, color="0.15", mfc=fill, markersize=size, zorder=4, label=label)
    view.arrows(p.loads, LOAD, "load", 0.025 if np.count_nonzero(p.loads.any(axis=1)) > 10 else 0.09)
    if result is not None and result.x is None:
        view.arrows(np.where(np.abs(result.ray) > 1e-6, result.ray, 0), MOTION, "mechanism", 0.15)
    view.finish(title, legend)
    return ax


def figure_size(p: Truss) -> tuple[float, float]:
    """In inches: the shape of the structure on plane axes, with room for the title and the legend."""
    across, up = np.ptp(p.nodes @ _flattening(p), axis=0) + np.ptp(p.nodes, axis=0).max() / 10
    return 8.0, float(min(8 * up / across + 0.8, 8.0))


def _flattening(p: Truss) -> Array:
    return np.eye(2) if p.nodes.shape[1] == 2 else np.array([[1.0, 0.0], [0.42, 0.3], [0.0, 1.0]])


def _draw_members(view: "_View", p: Truss, members: Any, width: float, threshold: float) -> None:
    shares = members["area"].to_numpy() / (largest(members["area"].to_numpy()) or 1.0)
    ends, shown = p.nodes[members[["start", "end"]].to_numpy()], shares >= threshold
    for state, colour in (("tension", TENSION), ("compression", COMPRESSION)):
        if (chosen := shown & (members["state"] == state).to_numpy()).any():
            view.lines(ends[chosen], colors=colour, linewidths=np.maximum(width * shares[chosen], 0.25))
            view.key(colour, state)


class _View:
    """Axes of either kind, for a truss of either dimension."""

    def __init__(self, p: Truss, ax: Any) -> None:
        self.nodes, self.ax, self.spatial = p.nodes, ax, ax.name == "3d"
        self._matrix = np.eye(p.nodes.shape[1], 3) if self.spatial else _flattening(p)

    def of(self, points: Array) -> Array:
        return points @ self._matrix

    def lines(self, ends: Array, **style: Any) -> None:
        from matplotlib.collections import LineCollection
        from mpl_toolkits.mplot3d.art3d import Line3DCollection

        kind = Line3DCollection if self.spatial else LineCollection
        self.ax.add_collection(kind(list(self.of(ends)), capstyle="round", zorder=2, **style))

    def key(self, colour: str, label: str, **style: Any) -> None:
        self.ax.plot(*[[]] * self._matrix.shape[1], color=colour, label=label, **style)

    def arrows(self, vectors: Array, colour: str, label: str, share: float) -> None:
        """The longest is this share of the structure's size."""
        at = vectors.any(axis=1)
        if not at.any():
            return
        size = np.ptp(self.nodes, axis=0).max() * share
        tails, shafts = self.of(self.nodes[at]), self.of(vectors[at] * (size / largest(vectors)))
        flat = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.014, "headwidth": 4}
        self.ax.quiver(*tails.T, *shafts.T, color=colour, zorder=3, **{} if self.spatial else flat)
        self.ax.plot(*(tails + shafts).T, linestyle="")  # so that the tips are in view
        self.key(colour, label, marker="$\\downarrow$" if label == "load" else "$\\rightarrow$", linestyle="")

    def finish(self, title: str, legend: bool) -> None:
        ax = self.ax
        ax.set_aspect("equal")
        ax.set_title(title)
        if not self.spatial:
            ax.margins(0.03)
            ax.set_axis_off()
        if legend and ax.get_legend_handles_labels()[0]:
            ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=6, frameon=False, fontsize="small")
