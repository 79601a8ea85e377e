"""Draws the atlas from its table in benchmarks.md: python docs/atlas_picture.py"""

import re
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

PAGE = Path(__file__).with_name("benchmarks.md")
ROW = re.compile(r"^\| `(\w+)` \| `[\w-]+` \| ([\d.]+) \| \D+ ([\d.]+) \| ([\d.,]+) \|", re.M)
OURS, BACKEND = "tab:blue", "tab:orange"


class Measured(NamedTuple):
    model: str
    ours: float
    backend: float
    ratio: str


def measurements() -> list[Measured]:
    """The least ratio comes first."""
    section = PAGE.read_text(encoding="utf-8").partition("\n## The atlas\n")[2].partition("\n#")[0]
    rows = [Measured(model, float(ours), float(backend), ratio) for model, ours, backend, ratio in ROW.findall(section)]
    return sorted(rows, key=lambda row: float(row.ratio.replace(",", "")))


def picture(rows: list[Measured]) -> Figure:
    figure = Figure((8, 6.6), layout="constrained")
    ax, places = figure.add_subplot(), range(len(rows))
    ours, backend = [row.ours for row in rows], [row.backend for row in rows]
    ax.hlines(places, ours, backend, color="0.8", zorder=1)
    ax.scatter(ours, places, color=OURS, label="sparsemodel, with the proof")
    ax.scatter(backend, places, color=BACKEND, marker="s", label="the fastest of Clarabel, HiGHS, OSQP and SCS")
    for place, row in enumerate(rows):
        ax.annotate(f"{row.ratio}×", (row.backend, place), (7, 0), textcoords="offset points", va="center")
    ax.set(xscale="log", xlim=(min(ours) / 2, 4 * max(backend)), ylim=(-0.8, len(rows) - 0.2), xlabel="seconds")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(places, [row.model.replace("_", " ") for row in rows])
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    picture(measurements()).savefig(PAGE.parent / "images" / "atlas.png", dpi=100)
