"""The batteries of the l1 forms and of least squares."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, largest, norm
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.bpdn import BPDN
from sparsemodel.forms.l1.dantzig import Dantzig
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.lasso_ball import LassoBall
from sparsemodel.forms.l1.least_squares import LeastSquares
from sparsemodel.validation.battery.case import UNITS, Case, benign, by_hand, gaussian, with_spectrum
from sparsemodel.validation.battery.recovery import spikes_and_signs

I2, TALL = [[1, 0], [0, 1]], [[1, 0], [0, 1], [1, 1]]
THREE = {"A": [[1, 0, 0.6], [0, 1, 0.8]], "b": [0.6, 0.8]}

SMALL: dict[type, dict[str, tuple[Any, ...]]] = {
    Lasso: {
        "three columns": (THREE | {"lam": 0.1}, [0, 0, 0.9]),
        "one column": ({"A": [[1], [2]], "b": [1, 2], "lam": 1}, [0.8]),
        "one row": ({"A": [[1, -2]], "b": [3], "lam": 1}, [0, -1.25]),
        "a column of zeros": ({"A": [[1, 0, 0], [0, 0, 2]], "b": [3, 4], "lam": 1}, [2, 0, 1.75]),
        "a tie": ({"A": [[1, 0, 0], [0, 0, 1]], "b": [2, 2], "lam": 0.5}, [1.5, 0, 1.5]),
        "a repeated column": ({"A": [[1, 1, 0], [0, 0, 1]], "b": [3, 2], "lam": 1}, [1, 1, 1]),
        "lam of 0": ({"A": TALL, "b": [1, 2, 4], "lam": 0}, [4 / 3, 7 / 3]),
        "a weight of 0": ({"A": I2, "b": [3, 3], "lam": 1, "weights": [0, 1]}, [3, 2]),
        "lam at lam_max": ({"A": I2, "b": [3, 1], "lam": 3}, [0, 0]),
        "lam past lam_max": ({"A": I2, "b": [3, 1], "lam": 30}, [0, 0]),
        "b of 0": ({"A": I2, "b": [0, 0], "lam": 1}, [0, 0]),
        "A of 0": ({"A": [[0, 0], [0, 0]], "b": [3, 4], "lam": 1}, [0, 0]),
        "a complex zero": ({"A": np.eye(3), "b": [3 + 4j, 0, 0.5j], "lam": 1}, [2.4 + 3.2j, 0, 0]),
        "a sign that binds": ({"A": I2, "b": [3, -3], "lam": 1, "nonneg": True}, [2, 0]),
        "a ridge term alone": ({"A": I2, "b": [3, 0.5], "lam": 0, "l2": 1}, [1.5, 0.25]),
        "columns 1e9 apart": ({"A": [[1e9, 0], [0, 1]], "b": [1e9, 3], "lam": 1}, [1, 2]),
    },
    BasisPursuit: {
        "three columns": (THREE, [0, 0, 1]),
        "not the obvious pair": (THREE | {"b": [1, 1]}, [0.25, 0, 1.25]),
        "a long third column": ({"A": [[1, 0, 0.6], [0, 1, 0.6]], "b": [1, 1]}, [0, 0, 5 / 3]),
        "a short third column": ({"A": [[1, 0, 0.4], [0, 1, 0.4]], "b": [1, 1]}, [1, 1, 0]),
        "b of 0": (THREE | {"b": [0, 0]}, [0, 0, 0]),
        "a repeated row": ({"A": [[1, 0, 0.6], [0, 1, 0.8], [1, 0, 0.6]], "b": [0.6, 0.8, 0.6]}, [0, 0, 1]),
        "a row of zeros": ({"A": [[1, 0, 0.6], [0, 1, 0.8], [0, 0, 0]], "b": [0.6, 0.8, 0]}, [0, 0, 1]),
        "a row in other units": ({"A": [[1, 0, 0.6], [0, 1e-18, 0.8e-18]], "b": [0.6, 0.8e-18]}, [0, 0, 1]),
        "nearly parallel rows": ({"A": [[1, 1], [1, 1 + 1e-6]], "b": [1, 1 + 2e-6]}, None),
        "one solution": ({"A": TALL, "b": [1, 2, 3]}, [1, 2]),
        "infeasible": ({"A": TALL, "b": [1, 2, 4]}, None),
        "free entries suffice": (THREE | {"weights": [0, 0, 1]}, [0.6, 0.8, 0]),
        "a sign that binds": ({"A": [[1, -2]], "b": [1], "nonneg": True}, [1, 0]),
        "infeasible signs": ({"A": [[1, 2]], "b": [-1], "nonneg": True}, None),
        "a complex column": (THREE | {"A": [[1, 0, 0.6j], [0, 1, 0.8j]]}, [0, 0, -1j]),
    },
    BPDN: {
        "three columns": (THREE | {"sigma": 0.1}, [0, 0, 0.9]),
        "a root": ({"A": I2, "b": [3, 4], "sigma": 2**0.5}, [2, 3]),
        "a root in small units": ({"A": I2, "b": [3e-6, 4e-6], "sigma": 2**0.5 * 1e-6}, [2e-6, 3e-6]),
        "sigma of 0": (THREE | {"sigma": 0}, [0, 0, 1]),
        "sigma at the length of b": ({"A": I2, "b": [3, 4], "sigma": 5}, [0, 0]),
        "sigma past it": (THREE | {"sigma": 7}, [0, 0, 0]),
        "one column": ({"A": [[1], [1]], "b": [1, 3], "sigma": 2}, [1]),
        "infeasible": ({"A": TALL, "b": [1, 2, 4], "sigma": 0.5}, None),
    },
    LassoBall: {
        "three columns": (THREE | {"tau": 0.9}, [0, 0, 0.9]),
        "tau of 0": (THREE | {"tau": 0}, [0, 0, 0]),
        "a ball that does not bind": ({"A": TALL, "b": [1, 2, 4], "tau": 10}, [4 / 3, 7 / 3]),
        "a huge ball": ({"A": TALL, "b": [1, 2, 4], "tau": 1e9}, [4 / 3, 7 / 3]),
    },
    Dantzig: {
        "three columns": (THREE | {"lam": 0.1}, [0, 0, 0.9]),
        "lam past lam_max": (THREE | {"lam": 2}, [0, 0, 0]),
    },
    LeastSquares: {
        "three rows": ({"A": TALL, "b": [1, 2, 4]}, [4 / 3, 7 / 3]),
        "an exact fit": ({"A": TALL, "b": [1, 2, 3]}, [1, 2]),
        "a repeated column": ({"A": [[1, 1], [1, 1]], "b": [1, 3]}, [1, 1]),
        "b of 0": ({"A": I2, "b": [0, 0]}, [0, 0]),
    },
    GeneralizedLasso: {
        "two entries fuse": ({"A": I2, "b": [0, 1], "W": [[1, -1]], "lam": 1}, [0.5, 0.5]),
        "two entries stay apart": ({"A": I2, "b": [0, 1], "W": [[1, -1]], "lam": 0.25}, [0.25, 0.75]),
        "dependent rows of W": ({"A": I2, "b": [0, 1], "W": [[1, -1], [-1, 1]], "lam": 0.125}, [0.25, 0.75]),
        "lam of 0": ({"A": TALL, "b": [1, 2, 4], "W": [[1, -1]], "lam": 0}, [4 / 3, 7 / 3]),
    },
}


def cases(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    def case(name: str, A: Array, share: float = 0.2, s: float = 1.0, **rest: Any) -> Case:
        flags = {key: rest.pop(key) for key in ("easy", "storage", "behaviour") if key in rest}
        draws = (_spikes(rng, A, rest.get("nonneg", False)) for _ in range(100))
        # With equations, only a planted vector that is plainly the optimum makes a case easy.
        plain = form is BasisPursuit and flags.get("easy") and A.shape[0] < A.shape[1]
        x = min(draws, key=lambda x: _strongest_pull(A, x)) if plain else next(draws)
        x *= 3 * s / np.linalg.norm(A, 2)
        b, noise = A @ x, gaussian(rng, A.shape[0]) * (form is not BasisPursuit)
        noise *= 0.5 * share * norm(b) / (norm(noise) or 1)
        return Case(name, form, {"A": A, "b": b + noise} | _setting(form, A, b + noise, x, share) | rest, **flags)

    def wide(field: type = float) -> Array:
        return benign(rng, 12, 20, field)

    yield case("ordinary", wide(), easy=True, behaviour=True)
    yield case("tall", benign(rng, 20, 6), easy=True, behaviour=True)
    yield case("square", benign(rng, 8, 8), easy=True)
    unit = wide()
    yield case("unit columns", unit / np.linalg.norm(unit, axis=0), easy=True)
    yield case("uneven columns", benign(rng, 12, 6) * np.geomspace(0.6, 1.8, 6), easy=True)
    yield case("sparse storage", wide(), easy=True, storage="sparse")
    yield case("no matrix", wide(), easy=True, storage="matrix-free")
    yield case("complex", wide(complex), easy=True, behaviour=True)
    yield case("complex and tall, without a matrix", benign(rng, 12, 6, complex), easy=True, storage="matrix-free")
    if form in (Lasso, BasisPursuit, BPDN, LassoBall):
        yield from _planted(form, rng)
        yield case("signs", wide(), easy=True, nonneg=True)
        yield case("signs that bind", benign(rng, 6, 20), nonneg=True).altered(b=gaussian(rng, 6))
        yield case("some signs", wide(), easy=True, nonneg=np.arange(20) % 2 == 0)
        A, b = np.array([[1.0, -2]]), np.ones(1)
        yield Case("signs that decide", form, {"A": A, "b": b, "nonneg": True} | _setting(form, A, b, b, 0.2), True)
    if form not in (LeastSquares, GeneralizedLasso):
        A, b, w = np.array(THREE["A"]), np.array(THREE["b"]), np.array([1, 0.8, 2.5])
        yield Case("weights that decide", form, {"A": A, "b": b, "weights": w} | _setting(form, A, b, b, 0.2), True)
        yield case("weights", benign(rng, 6, 20), weights=rng.uniform(0.2, 3, 20))
        yield case("weights, tall", benign(rng, 12, 6), easy=True, behaviour=True, weights=rng.uniform(0.3, 2, 6))
        yield case("zero weights", wide(), weights=1.0 * (np.arange(20) > 1))
    if form in (Lasso, LeastSquares):
        yield case("ridge", wide(), easy=True, l2=0.7)
    if form is Lasso:
        yield case("ridge entry by entry", wide(), easy=True, l2=rng.uniform(0, 2, 20))
        yield case("everything at once", wide(), easy=True, l2=0.3, nonneg=True, weights=rng.uniform(0.5, 2, 20))

    for name, (a, s) in UNITS.items():
        yield case(name, a * wide(), s=s)
    yield from by_hand(form, SMALL[form])
    yield case("very wide", gaussian(rng, (5, 60)))
    yield case("ill-conditioned", with_spectrum(rng, 12, 20, np.geomspace(1, 1e-5, 12)), share=0.01)
    yield case("nearly equal columns", gaussian(rng, (12, 1)) + 0.03 * gaussian(rng, (12, 20)), share=0.02)
    yield case("low rank", with_spectrum(rng, 12, 20, np.linspace(3, 1, 4)))
    yield case("columns of all lengths", wide() * 10 ** rng.uniform(-3, 3, 20))
    yield case(
        "zero and repeated columns", benign(rng, 12, 8)[:, [0, 1, 2, 3, 4, 5, 6, 7, 0, 3, 3]] * (np.arange(11) != 5)
    )
    yield case("ties", rng.choice([-1.0, 0, 1], (6, 14)) + np.eye(6, 14) * 3)
    yield case("a faint penalty", wide(), share=1e-4)
    yield case("a penalty near its limit", wide(), share=0.99)


def _spikes(rng: np.random.Generator, A: Array, nonneg: Any) -> Array:
    x, chosen = np.zeros(A.shape[1], A.dtype), rng.choice(A.shape[1], 3, replace=False)
    x[chosen] = np.sign(gaussian(rng, 3, complex if A.dtype.kind == "c" else float)) * rng.uniform(1, 2, 3)
    return np.where(nonneg, np.abs(x), x)


def _strongest_pull(A: Array, x: Array) -> float:
    """Below 1, x is the only solution of basis pursuit (Fuchs, 2004)."""
    y = np.linalg.lstsq(A[:, x != 0].conj().T, np.sign(x[x != 0]))[0]
    return largest(A[:, x == 0].conj().T @ y)


def _setting(form: Any, A: Array, b: Array, x: Array, share: float) -> dict[str, Any]:
    """The form's parameter, `share` of the way from no regularisation to the one that gives x = 0."""
    lam = share * largest(A.conj().T @ b)
    return {
        Lasso: {"lam": lam},
        Dantzig: {"lam": lam},
        BPDN: {"sigma": share * norm(b)},
        LassoBall: {"tau": (1 - share) * np.abs(x).sum()},
        GeneralizedLasso: {"W": np.diff(np.eye(x.size), axis=0), "lam": lam / 2},
    }.get(form, {})


def _planted(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    """The columns are stretched so that a chosen residual and x meet the optimality conditions."""
    for name, slack in (("planted", 0.6), ("planted and degenerate", 1.0)):
        A, r, x = benign(rng, 12, 20), gaussian(rng, 12), np.zeros(20)
        pulls = A.T @ r
        S = np.argsort(-np.abs(pulls))[:3]
        lam = np.abs(pulls[S]).min()
        allowed = np.where(np.isin(np.arange(20), S), lam, np.minimum(np.abs(pulls), slack * lam))
        allowed[np.argsort(-np.abs(pulls))[3]] = slack * lam
        A *= allowed / np.abs(pulls)
        x[S] = np.sign(pulls[S]) * rng.uniform(2, 4, 3)
        own = {Lasso: {"lam": lam}, BPDN: {"sigma": norm(r)}, LassoBall: {"tau": np.abs(x).sum()}}.get(form, {})
        yield Case(name, form, {"A": A, "b": A @ x + r * (form is not BasisPursuit)} | own, easy=slack < 1, optimum=x)
    if form in (BasisPursuit, BPDN):
        A, x = spikes_and_signs(rng)
        exact = {"A": A, "b": A @ x} | ({"sigma": 0.0} if form is BPDN else {})
        yield Case("one spike", form, exact, easy=True, optimum=x, recoverable=True)
