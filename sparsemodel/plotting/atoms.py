"""The columns of a dictionary or a frame, as a picture."""

import math
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, positive
from sparsemodel.errors import InputError
from sparsemodel.solving.result import Result


def plot_atoms(thing: Any, ax: Any, shape: Any = None) -> None:
    """A grid of atoms, row by row, each at its own full contrast.

    `shape` is that of one atom: (rows, columns) for tiles, (rows, columns, 3) in colour, or a length for curves.
    By default they are square tiles if they can be. Complex atoms show their real parts.
    """
    if isinstance(thing, Result) and thing.x is None:
        raise InputError(f"This result has no atoms to draw: its status is {thing.status}. See result.error.")
    D = checks.numeric("The dictionary", thing.x if isinstance(thing, Result) else thing).real
    checks.require_finite("The dictionary", D)
    (dim, atoms), side = D.shape, math.isqrt(len(D))
    shape = checks.signal_shape(shape if shape is not None else (side, side) if side * side == dim else dim)
    if math.prod(shape) != dim or shape[2:] not in ((), (3,)):
        raise InputError(
            f"Atoms with {dim} entries cannot be drawn in the shape {shape}. "
            "Pass (rows, columns), (rows, columns, 3) or a length, with that many entries."
        )
    scaled, across = (D / positive(np.abs(D).max(axis=0))).T, math.ceil(math.sqrt(atoms))
    (_curves if len(shape) == 1 else _tiles)(ax, scaled.reshape(atoms, *shape), across)
    size = f"{dim} entries" if len(shape) == 1 else " × ".join(map(str, shape))
    ax.set_title(f"{atoms:,} atoms of {size}")
    ax.set_axis_off()


def _tiles(ax: Any, atoms: Array, across: int) -> None:
    count, height, width = atoms.shape[:3]
    sheet = np.ones((-(-count // across) * (height + 1) - 1, across * (width + 1) - 1, *atoms.shape[3:]))
    for j, atom in enumerate(atoms):
        top, left = j // across * (height + 1), j % across * (width + 1)
        sheet[top : top + height, left : left + width] = 0.45 * (1 + atom)  # darker than the lines between
    ax.imshow(sheet, cmap="gray", vmin=0, vmax=1, interpolation="nearest")


def _curves(ax: Any, atoms: Array, across: int) -> None:
    from matplotlib.collections import LineCollection

    down, left = np.divmod(np.arange(len(atoms))[:, None], across)
    x = left + np.linspace(0, 0.85, atoms.shape[1])
    ax.hlines(-down, left, left + 0.85, color="0.85", linewidth=0.6)
    ax.add_collection(LineCollection(list(np.stack([x, 0.42 * atoms - down], axis=2)), linewidth=1))
    ax.autoscale_view()
