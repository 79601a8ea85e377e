"""The built-in families. Making one checks its parameters, which is cheap; `draw` builds a problem and its signal.

The same parameters and generator must give the same problem in every release: published studies rest on that.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import checks, operators
from sparsemodel.arrays import Array, largest, norm
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.bpdn import BPDN
from sparsemodel.forms.l1.dantzig import Dantzig
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.lasso_ball import LassoBall
from sparsemodel.forms.recovery.form import SparseApproximation
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.truss.form import Truss
from sparsemodel.operators import Operator, operator

RANDOM = ("gaussian", "uniform", "bernoulli", "rademacher", "sparse", "conditioned", "low-rank")
TRANSFORMS = {"fourier": operators.fourier, "dct": operators.dct, "hadamard": operators.hadamard}
ENSEMBLES = (*RANDOM, *TRANSFORMS, *(f"identity+{name}" for name in (*RANDOM, *TRANSFORMS)))
SIGNALS = ("gaussian", "signs", "uniform", "pareto")
FORMS = ("basis-pursuit", "bpdn", "lasso", "lasso-ball", "dantzig", "sparse-approximation")


def _word(name: str, value: Any, words: Collection[str]) -> None:
    if not isinstance(value, str) or value not in words:
        raise InputError(f"There is no {name} {value!r}.{checks.suggestion(value, words)} Use {', '.join(words)}.")


def _real(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most or math.isinf(value):
        span = f"from {least:g} to {most:g}" if most < math.inf else f"of {least:g} or more"
        raise InputError(f"{name} must be a number{'' if least == -math.inf else ' ' + span}, not {value!r}.")
    return float(value)


def _count(name: str, value: Any, least: int = 0) -> int:
    return checks.count(name, str(value).lower() if isinstance(value, bool) else value, least)


def _size(name: str, size: Any, ratio_name: str, ratio: Any, whole: int) -> int:
    if (size is None) == (ratio is None):
        raise InputError(f"Give {name} or {ratio_name}, and not both.")
    return _count(name, size, 1) if ratio is None else max(1, round(_real(ratio_name, ratio) * whole))


def _check_lam(lam: Any, lam_ratio: Any) -> None:
    if lam is not None and lam_ratio is not None:
        raise InputError("Give lam or lam_ratio, its share of lam_max, and not both.")
    _real("lam", 0 if lam is None else lam), _real("lam_ratio", 0 if lam_ratio is None else lam_ratio)


@dataclass
class Sensing:
    """b = Ax + noise, for a random m x n matrix and a signal with s non-zeros."""

    n: int
    m: Any = None
    s: Any = None
    delta: float | None = None
    rho: float | None = None
    ensemble: str = "gaussian"
    signal: str = "gaussian"
    noise: float = 0.0
    form: str | None = None
    lam: float | None = None
    lam_ratio: float | None = None
    normalize: bool = True
    density: float = 0.5
    mean: float = 0.0
    condition: float = 1e3
    rank: int | None = None
    q: float = 1.0

    def __post_init__(self) -> None:
        _word("ensemble", self.ensemble, ENSEMBLES)
        _word("signal", self.signal, SIGNALS)
        self.n = _count("n", self.n, 1)
        self.m = _size("m", self.m, "delta = m/n", self.delta, self.n)
        if self.signal == "pareto" and self.s is None and self.rho is None:
            self.s = self.n
        self.s = _size("s", self.s, "rho = s/m", self.rho, self.m)
        if self.s > self.n:
            raise InputError(f"s is {self.s}, more non-zeros than the n = {self.n} entries of the signal. Lower it.")
        _check_lam(self.lam, self.lam_ratio)
        _real("noise", self.noise), _real("density", self.density, 0, 1), _real("mean", self.mean, -math.inf)
        _real("condition", self.condition, 1), _real("q", self.q, 0.1)
        if not isinstance(self.normalize, bool):
            raise InputError(f"normalize must be true or false, not {self.normalize!r}.")
        self.rank = None if self.rank is None else _count("rank", self.rank, 1)
        penalised = self.lam is not None or self.lam_ratio is not None
        self.form = self.form or ("lasso" if penalised else "bpdn" if self.noise else "basis-pursuit")
        _word("form", self.form, FORMS)
        self._check_shape()

    def _check_shape(self) -> None:
        kind = self.ensemble.removeprefix("identity+")
        columns = self.n if kind == self.ensemble else self.n - self.m
        if columns < (self.m if kind in TRANSFORMS else 1):
            raise InputError(f"n = {self.n} is too few columns for m = {self.m} rows of {self.ensemble}. Raise n.")
        if kind == "hadamard" and columns & (columns - 1):
            raise InputError(f"The Hadamard part has {columns} columns, and needs a power of 2. Change n.")
        entries = self.n if self.ensemble in TRANSFORMS else self.m * self.n
        if entries > Operator.max_entries:
            raise InputError(
                f"{self.m} x {self.n} takes {entries:,} numbers, past Operator.max_entries = {Operator.max_entries:,}. "
                "Lower m or n; the ensembles fourier, dct and hadamard need no matrix."
            )

    def derived(self) -> dict[str, Any]:
        return {"m": self.m, "n": self.n, "s": self.s}

    def draw(self, rng: np.random.Generator) -> tuple[Form, Array]:
        for_matrix, for_places, for_values, for_noise = rng.spawn(4)
        A = operator(self._matrix(for_matrix))
        x = np.zeros(self.n)
        x[for_places.permutation(self.n)[: self.s]] = self._values(for_values)
        e = self.noise * for_noise.standard_normal(self.m)
        return self._stated(A, A @ x + e, x, norm(e)), x

    def _matrix(self, rng: np.random.Generator) -> Any:
        m, kind = self.m, self.ensemble.removeprefix("identity+")
        n = self.n if kind == self.ensemble else self.n - m
        if kind in TRANSFORMS:
            rows = TRANSFORMS[kind](n, np.sort(rng.permutation(n)[:m]))
            if kind == self.ensemble:
                return rows * math.sqrt(n / m) if self.normalize else rows
            A = rows.toarray()
        else:
            A = self._entries(rng, kind, m, n)
        if kind != self.ensemble:
            A = np.hstack([np.eye(m), A])
        lengths = np.linalg.norm(A, axis=0)
        return A / np.where(lengths > 0, lengths, 1.0) if self.normalize else A

    def _entries(self, rng: np.random.Generator, kind: str, m: int, n: int) -> Array:
        if kind == "uniform":
            return rng.random((m, n))
        if kind == "bernoulli":
            return (rng.random((m, n)) < self.density).astype(float)
        if kind == "rademacher":
            return np.where(rng.random((m, n)) < 0.5, -1.0, 1.0)
        if kind == "low-rank":
            rank = min(self.rank or max(min(m, n) // 2, 1), m, n)
            return rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)) / m
        G = rng.standard_normal((m, n))
        if kind == "conditioned":
            U, _, Vt = np.linalg.svd(G, full_matrices=False)
            return (U * np.geomspace(1, 1 / self.condition, min(m, n))) @ Vt
        return G * (rng.random((m, n)) < self.density) if kind == "sparse" else G + self.mean

    def _values(self, rng: np.random.Generator) -> Array:
        if self.signal == "gaussian":
            return rng.standard_normal(self.s)
        u = rng.uniform(-1, 1, self.s)
        if self.signal == "pareto":  # Cevher (2009)
            return np.sign(u) * ((1 - np.abs(u)) ** (-1 / self.q) - 1)
        return np.sign(u) if self.signal == "signs" else u

    def _stated(self, A: Operator, b: Array, x: Array, sigma: float) -> Form:
        if self.form in ("lasso", "dantzig"):
            share = 0.1 if self.lam_ratio is None else self.lam_ratio
            lam = share * largest(A.H @ b) if self.lam is None else self.lam
            return Lasso(A, b, lam) if self.form == "lasso" else Dantzig(A, b, lam)
        if self.form == "lasso-ball":
            return LassoBall(A, b, float(np.abs(x).sum()))
        if self.form == "sparse-approximation":
            return SparseApproximation(A, b, k=self.s)
        return BPDN(A, b, sigma) if self.form == "bpdn" else BasisPursuit(A, b)


@dataclass
class Trend:
    """A noisy piecewise polynomial, whose highest derivative is drawn anew from ±0.5 with probability `change`."""

    n: int
    order: int = 1
    lam: float | None = None
    lam_ratio: float | None = None
    noise: float = 20.0
    change: float = 0.01

    def __post_init__(self) -> None:
        _word("order", str(self.order), ("0", "1", "2", "3"))
        self.order = _count("order", self.order)
        self.n = _count("n", self.n, self.order + 2)
        _real("n", self.n, 0, Operator.max_entries), _real("noise", self.noise), _real("change", self.change, 0, 1)
        _check_lam(self.lam, self.lam_ratio)

    def derived(self) -> dict[str, Any]:
        return {}

    def draw(self, rng: np.random.Generator) -> tuple[Form, Array]:
        for_changes, for_values, for_noise = rng.spawn(3)
        pieces = np.cumsum(for_changes.random(self.n) < self.change)
        trend = for_values.uniform(-0.5, 0.5, pieces[-1] + 1)[pieces]
        for _ in range(self.order):
            trend = np.cumsum(trend)
        form = TrendFilter(trend + self.noise * for_noise.standard_normal(self.n), self.lam or 0.0, self.order)
        if self.lam is None:
            form = form.with_lam((0.01 if self.lam_ratio is None else self.lam_ratio) * form.lam_max)
        return form, trend


@dataclass
class Structure:
    """A bridge or a cantilever, with Gaussian noise of deviation `jitter` on each of its unit loads."""

    rows: int
    cols: int
    structure: str = "bridge"
    piers: Any = 4
    lam: float | None = None
    jitter: float = 0.0

    def __post_init__(self) -> None:
        _word("structure", self.structure, ("bridge", "cantilever"))
        _real("jitter", self.jitter)
        self._truss()  # it holds its nodes, and makes its bars only when asked

    def derived(self) -> dict[str, Any]:
        return {}

    def _truss(self) -> Truss:
        if self.structure == "bridge":
            return Truss.bridge(self.rows, self.cols, self.piers, lam=self.lam)
        return Truss.cantilever(self.rows, self.cols, lam=self.lam)

    def draw(self, rng: np.random.Generator) -> tuple[Form, None]:
        t = self._truss()
        loads = t.loads + self.jitter * rng.standard_normal(t.loads.shape) * t.loads.any(axis=1, keepdims=True)
        return Truss(t.nodes, t.supports, loads, t.bars, t.young, t.volume, t.lam), None


GENERATORS: dict[str, Any] = {"sensing": Sensing, "trend": Trend, "truss": Structure}
