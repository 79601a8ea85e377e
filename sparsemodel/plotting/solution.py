"""The picture of a solution: an image for a matrix, a line for a series, and stems for a sparse vector."""

from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.forms.recovery.form import SparseApproximation
from sparsemodel.solving.result import Result

FEW_STEMS = 60  # that can be told apart, however densely they stand
LONG_RUN = 5  # neighbouring non-zeros, on average, from which they make a curve
MOST_OBLONG = 4  # the ratio of an image's sides up to which its pixels are square


def plot_solution(result: Result, ax: Any, truth: Any = None, variable: Any = None, **style: Any) -> None:
    """`truth` is a known signal to show beside it. Of several variables it draws the largest, or `variable`, and with
    a series all those of its length. Complex entries are shown by their magnitudes."""
    if result.x is None:
        raise InputError(f"The result is {result.status}, and has no point to draw.")
    if isinstance(result.form, SparseApproximation) and result.x.ndim == 2 and result.x.shape[1] > 1:
        return _plot_codes(result, ax, truth, **style)
    values = _values(result)
    chosen = _chosen(values, variable, truth)
    name, x = chosen[0]
    if truth is not None and np.size(truth) != x.size:
        raise InputError(f"truth has {np.size(truth)} entries, and {name} has {x.size}. Pass that variable's truth.")
    label = f"|{name}|" if x.dtype.kind == "c" else name
    is_named_sparse = isinstance(result.form, LinearData | SparseApproximation)
    if x.ndim > 1:
        _plot_image(x, ax, label, truth, **style)
    elif _is_series(x) and (isinstance(result.form, GeneralizedLasso) or not is_named_sparse):
        _plot_lines(chosen, ax, truth, **style)
        label = "" if chosen[1:] else label  # the legend names them
    else:
        _plot_stems(x, ax, truth, **style)
    if x.ndim == 1:
        ax.set_xlabel("index")
        ax.set_ylabel(label, parse_math=False)
    count = f"{'' if result.support_is_exact else 'about '}{np.count_nonzero(x)} non-zeros of {x.size}"
    ax.set_title(f"{type(result.form).__name__}: {count}, {result.status}")


def _values(result: Result) -> dict[Any, Array]:
    """By variable, without the noise that `support` leaves out, and without axes of length 1."""
    parts = result.x if isinstance(result.x, dict) else {"x": result.x}
    flat = np.zeros_like(result.flat)
    flat[result.support] = result.flat[result.support]
    pieces = np.split(flat, np.cumsum([np.size(part) for part in parts.values()])[:-1])
    shaped = (piece.reshape(np.shape(part), order="F") for piece, part in zip(pieces, parts.values(), strict=True))
    return {key: np.atleast_1d(np.squeeze(value)) for key, value in zip(parts, shaped, strict=True)}


def _chosen(values: dict[Any, Array], variable: Any, truth: Any) -> list[tuple[str, Array]]:
    """(name, value) of the variable to draw, and then of those that could share its axes."""
    named = [(key if isinstance(key, str) else key.name(), value) for key, value in values.items()]
    if len(named) == 1:
        return named
    if variable is not None:
        name = variable.name() if hasattr(variable, "name") else variable
        if not (found := [pair for pair in named if pair[0] == name]):
            names = [each for each, _ in named]
            raise InputError(f"There is no variable {name!r}.{checks.suggestion(name, names)} Pass one of {names}.")
        return found
    whole = np.concatenate([np.ravel(value, order="F") for _, value in named])
    first = max(named, key=lambda pair: pair[1].size)
    if np.size(truth) == whole.size or (whole.size <= FEW_STEMS and first[1].ndim == 1):
        return [("x", whole)]
    return [pair for pair in named if pair[1].shape == first[1].shape]


def _shown(x: Any) -> Array:
    return np.abs(x) if np.iscomplexobj(x) else np.asarray(x)


def _is_series(x: Array) -> bool:
    used = x != 0
    runs = np.count_nonzero(used[1:] & ~used[:-1]) + used[0]
    return x.size > FEW_STEMS and np.count_nonzero(used) > LONG_RUN * runs


def _plot_stems(x: Array, ax: Any, truth: Any, **style: Any) -> None:
    where, heights = np.flatnonzero(x), _shown(x[x != 0])
    ax.axhline(0, color="0.7", linewidth=0.8)
    (dots,) = ax.plot(where, heights, **{"marker": ".", "linestyle": "", "label": "solution"} | style)
    ax.vlines(where, 0, heights, color=dots.get_color(), linewidth=0.8)
    if truth is not None:
        known = np.ravel(truth)
        ax.plot(np.flatnonzero(known), _shown(known[known != 0]), "o", color="0.2", fillstyle="none", label="truth")
        ax.legend()
    ax.set_xlim(-0.5 - x.size / 100, x.size - 0.5 + x.size / 100)


def _plot_lines(series: list[tuple[str, Array]], ax: Any, truth: Any, **style: Any) -> None:
    names = [name for name, _ in series] if series[1:] else ["solution"]
    # A series that only changes now and then is drawn in steps.
    lines = [ax.plot(_shown(x), **{"linewidth": 1.2, "drawstyle": _drawstyle(x)} | style)[0] for _, x in series]
    if truth is not None:
        lines += ax.plot(_shown(np.ravel(truth)), color="0.2", linestyle=":", linewidth=1)
        names.append("truth")
    if lines[1:]:
        for text, name in zip(ax.legend(lines, [""] * len(lines)).get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
    ax.margins(x=0.01)


def _drawstyle(x: Array) -> str:
    return "steps-mid" if LONG_RUN * np.count_nonzero(np.diff(x)) < x.size else "default"


def _plot_image(X: Array, ax: Any, label: str, truth: Any, **style: Any) -> None:
    """Further axes are laid side by side. Where the signs differ, zero is white."""
    if truth is not None:
        raise InputError("A matrix is drawn as an image, which leaves no room for truth. Draw that on axes of its own.")
    X = _shown(X).reshape(len(X), -1, order="F")
    is_signed = min(-X.min(), X.max()) > largest(X) / 5 or (X.min() < 0 and not X.all())
    colours = {"cmap": "RdBu_r", "vmin": -largest(X), "vmax": largest(X)} if is_signed else {"cmap": "viridis"}
    aspect = "equal" if max(X.shape) <= MOST_OBLONG * min(X.shape) else "auto"
    image = ax.imshow(X, **{"aspect": aspect, "interpolation": "nearest"} | colours | style)
    ax.figure.colorbar(image, ax=ax).set_label(label, parse_math=False)
    ax.set(xlabel="column", ylabel="row")
    ax.locator_params(integer=True)


def _plot_codes(result: Result, ax: Any, truth: Any, **style: Any) -> None:
    """For many signals: a dot for each non-zero, coloured by its size."""
    X = result.x
    rows, signals = np.nonzero(X)
    size = float(np.clip(5e4 / max(X.shape) ** 2, 0.5, 30))
    dots = ax.scatter(signals, rows, **{"c": np.abs(X[rows, signals]), "s": size, "linewidths": 0} | style)
    ax.figure.colorbar(dots, ax=ax, label="|x|")
    if truth is not None:
        ax.scatter(*np.nonzero(np.reshape(truth, X.shape))[::-1], s=3 * size, facecolors="none", edgecolors="0.2")
    ax.set(xlabel="signal", ylabel="index", xlim=(-0.5, X.shape[1] - 0.5), ylim=(X.shape[0] - 0.5, -0.5))
    ax.locator_params(integer=True)
    ax.set_title(f"{type(result.form).__name__}: {rows.size / X.shape[1]:.3g} non-zeros per signal, {result.status}")
