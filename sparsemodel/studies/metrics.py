"""What is measured of a point besides its accuracy: its likeness to a planted signal, and the user's own metrics."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, largest, norm, ratio
from sparsemodel.display import shorten
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.studies.families import Planted

Metrics = Mapping[str, Callable[[Planted, Any], Any]]


class Scores:
    def __init__(self, planted: Planted, compiled: Compiled, metrics: Metrics, tol: float) -> None:
        self._planted, self._compiled, self._metrics = planted, compiled, metrics
        self._signal = None if planted.signal is None else np.ravel(compiled.accept("signal", planted.signal))
        self._negligible = math.sqrt(tol)  # an objective that is right to tol leaves so much error in the point

    def against_signal(self, x: Array | None) -> dict[str, float]:
        if x is None or self._signal is None:
            return {}
        figures = {"recovery_error": ratio(norm(np.ravel(x) - self._signal), norm(self._signal))}
        if not self._signal.all():
            found, true = self._support(np.ravel(x)), self._support(self._signal)
            sizes = int(found.sum() + true.sum())
            figures["support_f1"] = 2 * int((found & true).sum()) / sizes if sizes else 1.0
        return figures

    def _support(self, x: Array) -> Array:
        """An interior point has no exact zeros, and must not lose by that."""
        return np.abs(x) > self._negligible * largest(x)

    def own(self, x: Array | None) -> tuple[dict[str, float], list[str]]:
        """The user's metrics, and why each of those that are missing failed."""
        values, faults = {}, []
        for name, metric in self._metrics.items() if x is not None else ():
            try:
                value = metric(self._planted, self._compiled.present(np.array(x)))
            except (Exception, SystemExit) as error:
                faults.append(f"{name} raised {type(error).__name__}: {shorten(error, 200)}")
                continue
            if (number := _number(value)) is None:
                faults.append(f"{name} gave {shorten(repr(value))}, which is not one finite real number")
            else:
                values[name] = number
        return values, faults


def _number(value: Any) -> float | None:
    try:
        is_real = not isinstance(value, str | bytes) and not np.iscomplexobj(value)
        number = float(np.asarray(value).item()) if is_real else math.nan
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
