"""What goes into and comes out of dictionary learning: cosine dictionaries, and the patches of an image."""

import math
from functools import reduce
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError

__all__ = ["from_patches", "overcomplete_dct", "to_patches"]

MOST_ENTRIES = 4e8  # 3.2 GB


def overcomplete_dct(shape: Any, atoms: Any) -> Array:
    """A matrix of cosines with unit columns, for signals of this length or patches of this shape, read row by row.

    `atoms` is their number in all, such as 256 = 16², or along each axis, such as (16, 12). The first is constant and
    the others have a mean of 0. With as many atoms as entries it is the orthonormal DCT-II.
    """
    lengths = checks.signal_shape(shape)
    if isinstance(atoms, tuple | list):
        counts = [checks.count("Each number in atoms", count, 1) for count in atoms]
    elif (total := checks.count("atoms", atoms, 1)) == math.prod(lengths):
        counts = list(lengths)
    else:
        counts = [round(total ** (1 / len(lengths)))] * len(lengths)
        if math.prod(counts) != total:
            raise InputError(
                f"{total} atoms cannot be shared evenly among {len(lengths)} axes. "
                f"Pass {math.prod(counts)}, or a number for each axis."
            )
    if len(counts) != len(lengths) or any(length == 1 < count for length, count in zip(lengths, counts, strict=True)):
        raise InputError(
            f"atoms needs a number for each axis of {lengths}, and 1 for an axis of length 1, not {atoms}."
        )
    _require_room(math.prod(lengths), math.prod(counts), "Ask for fewer atoms, or use sparsemodel.operators.dct.")
    return reduce(np.kron, map(_cosines, lengths, counts))


def _cosines(length: int, count: int) -> Array:
    D = np.cos(np.pi * np.outer(np.arange(length) + 0.5, np.arange(count)) / max(count, length))
    D[:, 1:] -= D[:, 1:].mean(axis=0)
    return D / np.linalg.norm(D, axis=0)


def to_patches(image: Any, size: Any, step: Any = 1) -> Array:
    """The patches of an image as columns, each read row by row, from the top left to the bottom right.

    `size` and `step` are numbers or (rows, columns). Patches at the far edges are added where the step would miss
    pixels. A third axis, such as colour, stays whole in each patch.
    """
    image = checks.numeric("image", image)
    rows, columns = _pixels(image.shape, size, step)
    patches = image[rows[:, None, :, None], columns[None, :, None, :]]
    return patches.reshape(len(rows) * len(columns), -1).T


def from_patches(patches: Any, shape: Any, size: Any, step: Any = 1) -> Array:
    """The image of this shape in which each pixel is the mean of the patches that cover it: `to_patches` undone."""
    patches, shape = checks.numeric("patches", patches), checks.signal_shape(shape)
    rows, columns = _pixels(shape, size, step)
    inside = (rows.shape[1], columns.shape[1], *shape[2:])
    if patches.shape != (wanted := (math.prod(inside), len(rows) * len(columns))):
        remedy = "Pass patches.T." if patches.shape == wanted[::-1] else "Pass the size and step that to_patches had."
        raise InputError(f"patches has shape {patches.shape}, but this image has patches of shape {wanted}. {remedy}")
    image, blocks = np.zeros(shape, patches.dtype), patches.T.reshape(len(rows), len(columns), *inside)
    for i, j in np.ndindex(inside[:2]):
        image[np.ix_(rows[:, i], columns[:, j])] += blocks[:, :, i, j]
    covers = np.outer(np.bincount(rows.ravel()), np.bincount(columns.ravel()))
    return image / covers.reshape(covers.shape + (1,) * (len(shape) - 2))


def _pixels(shape: tuple[int, ...], size: Any, step: Any) -> list[Array]:
    """For each of the two axes, the indices that each patch takes."""
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(
            f"An image has rows, columns and perhaps channels, but this one has shape {shape}. Reshape it."
        )
    sizes, steps = _pair("size", size), _pair("step", step)
    if any(side > length for side, length in zip(sizes, shape, strict=False)):
        raise InputError(f"Patches of size {sizes} do not fit in an image of shape {shape}. Lower size.")
    if any(stride > side for stride, side in zip(steps, sizes, strict=True)):
        raise InputError(f"A step of {steps} leaves gaps between patches of size {sizes}. Lower step.")
    corners = [np.append(np.arange(0, shape[i] - sizes[i], steps[i]), shape[i] - sizes[i]) for i in range(2)]
    _require_room(math.prod(sizes + shape[2:]), corners[0].size * corners[1].size, "Raise step, or crop the image.")
    return [first[:, None] + np.arange(side) for first, side in zip(corners, sizes, strict=True)]


def _pair(name: str, value: Any) -> tuple[int, ...]:
    values = list(value) if isinstance(value, tuple | list) else [value, value]
    if len(values) != 2:
        raise InputError(f"{name} must be a number or (rows, columns), not {value!r}.")
    return tuple(checks.count(name, entry, 1) for entry in values)


def _require_room(rows: int, columns: int, remedy: str) -> None:
    if rows * columns > MOST_ENTRIES:
        raise InputError(
            f"A matrix of {rows:,} x {columns:,} is past the limit of {MOST_ENTRIES:.0e} entries. {remedy}"
        )
