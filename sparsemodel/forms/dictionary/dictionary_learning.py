"""A dictionary in which each signal is close to a combination of a few atoms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array, largest, norm, ratio, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, features_among
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.dictionary import angles, codes

UNPROVABLE = "the constraints hold; the problem is not convex, so no dictionary is proven best"


@dataclass(frozen=True, init=False, repr=False, eq=False)
class DictionaryLearning(Form):
    """min ½‖Y - DX‖² + lam·μ(D) over D with `atoms` unit columns, and X with at most k non-zeros in each column.

    Each column of Y is a signal. The coherence μ(D), the largest cosine between two atoms, may be penalised by `lam`
    or bounded by `max_coherence`. The point is D. The codes X, dense or sparse, take the place of a dual point: they
    are checked, and where they are missing or do not hold, orthogonal matching pursuit supplies them.
    """

    Y: Array
    atoms: int
    k: int
    max_coherence: float | None
    lam: float

    convex = False

    def __init__(self, Y: Any, atoms: int, k: int, *, max_coherence: float | None = None, lam: float = 0.0) -> None:
        Y = _signals(Y)
        dim = len(Y)
        atoms, k = angles.count_of_atoms("atoms", atoms, dim), checks.count("k", k, 1)
        if k > dim:
            raise InputError(
                f"k is {k}, above the dimension of the signals, {dim}, and {dim} atoms already fit any signal exactly. "
                "Lower k, or pass Y.T if the signals are its rows."
            )
        if k > atoms:
            raise InputError(f"k is {k}, but there are only {atoms} atoms to choose from. Lower k, or raise atoms.")
        lam = checks.nonnegative("lam", lam)
        if max_coherence is not None:
            if lam:
                raise InputError("Coherence is either bounded or penalised. Pass max_coherence or lam, not both.")
            max_coherence = _bound(max_coherence, dim, atoms)
        self._assign(Y=Y, atoms=atoms, k=k, max_coherence=max_coherence, lam=lam)

    def zeros(self) -> Array:
        return np.zeros((len(self.Y), self.atoms), self.Y.dtype)

    @cached_property
    def features(self) -> frozenset[str]:
        present = {
            "complex": self.Y.dtype.kind == "c",
            "coherence-bound": self.max_coherence is not None and self.max_coherence < 1,
            "coherence-penalty": self.lam > 0,
        }
        return features_among(present)

    def describe(self) -> str:
        dim, signals = self.Y.shape
        parts = [f"DictionaryLearning, {signals:,} signals of dimension {dim}, {self.atoms} atoms, k = {self.k}"]
        parts += [] if self.max_coherence is None else [f"coherence at most {self.max_coherence:.6g}"]
        parts += [f"lam = {self.lam:.6g}"] if self.lam else []
        return ", ".join(parts + sorted(self.features & {"complex"}))

    def codes(self, D: Any) -> sp.csc_array:
        """The codes of Y that `objective` uses, by orthogonal matching pursuit: a sparse column for each signal."""
        D = self.accept("D", D)
        checks.require_finite("D", D)
        return codes.pursued(D, self.Y, self.k)

    def objective(self, x: Array) -> float:
        return self.details(self.accept("x", x), None)._objective

    def details(self, x: Array, dual: Any) -> Learned:
        X = codes.checked(dual, (self.atoms, self.Y.shape[1]), self.k, self.Y.dtype)
        return Learned(self, x, codes.pursued(x, self.Y, self.k) if X is None else X)

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        learned, broken = self.details(x, dual), [(angles.length_error(x), angles.NOT_UNIT)]
        if (bound := self.max_coherence) is not None:
            excess = (learned.coherence - bound) / (bound or 1.0)
            broken.append((excess, f"the coherence, {learned.coherence:.6g}, exceeds max_coherence = {bound:.6g}"))
        (infeasibility, violation), value = max(broken), learned._objective
        gap = value - self.lam * angles.welch_bound(*x.shape)  # no fit is better than an exact one
        return judge(
            tol,
            value,
            gap,
            value,
            infeasibility=infeasibility,
            dual=learned._X,
            doubt=UNPROVABLE,
            violation=violation,
            bounds=(value - gap, value if infeasibility <= tol else np.inf),
        )

    def with_lam(self, lam: float) -> Self:
        return self.with_data(lam=lam)

    def trade_off(self, x: Array) -> dict[str, float]:
        learned = self.details(x, None)
        return {"coherence": learned.coherence, "rmse": learned.rmse}


class Learned:
    """What a result of `DictionaryLearning` adds."""

    def __init__(self, problem: DictionaryLearning, D: Array, X: sp.csc_array) -> None:
        self._problem, self.dictionary, self._X = problem, D, X

    @cached_property
    def codes(self) -> Array:
        """X, with a column for each signal. The result's `dual` is the same matrix, stored sparse."""
        return self._X.toarray()

    @cached_property
    def coherence(self) -> float:
        return angles.coherence_of(self.dictionary)

    @property
    def rmse(self) -> float:
        """The root mean square of the entries of Y - DX."""
        return self._misfit / math.sqrt(self._problem.Y.size)

    @property
    def relative_error(self) -> float:
        """‖Y - DX‖ / ‖Y‖."""
        return ratio(self._misfit, norm(self._problem.Y.T))

    @cached_property
    def _misfit(self) -> float:
        rows = self._X.T @ self.dictionary.T
        rows -= self._problem.Y.T
        return norm(rows)

    @property
    def _objective(self) -> float:
        lam = self._problem.lam
        return self._misfit * self._misfit / 2 + (lam * self.coherence if lam else 0.0)

    def _rows(self) -> list[tuple[str, str]]:
        least = angles.welch_bound(*self.dictionary.shape)
        return [
            ("error", f"{self.rmse:.4g} (root mean square), {self.relative_error:.2%} of the signals"),
            ("coherence", f"{self.coherence:.4f}; the Welch bound is {least:.4f}"),
        ]


def _signals(Y: Any) -> Array:
    array = checks.numeric("Y", Y)
    if array.ndim != 2:
        raise InputError(
            f"Y has shape {array.shape}, but must be a matrix with a column for each signal. "
            "Reshape it; sparsemodel.dictionaries.to_patches makes one from an image."
        )
    if array.size == 0:
        raise InputError(f"Y has shape {array.shape}, so there are no signals to learn from. Pass one column or more.")
    checks.require_finite("Y", array)
    checks.require_moderate("Y", largest(array))
    return read_only(array.copy(order="F"))


def _bound(value: Any, dim: int, atoms: int) -> float:
    bound, least = checks.nonnegative("max_coherence", value), angles.welch_bound(dim, atoms)
    if bound > 1:
        raise InputError(f"max_coherence is {bound:g}, but it bounds a cosine. Pass at most 1, or None for no bound.")
    if bound < least * (1 - 1e-12):
        raise InputError(
            f"max_coherence is {bound:.10g}, below the Welch bound: no {atoms} atoms in {dim} dimensions have a "
            f"coherence under {least:.10g}. Raise max_coherence, or ask for fewer atoms."
        )
    return bound
