"""The batteries of `DictionaryLearning` and `FrameDesign`. Few cases have a truth, so the mark to beat is chance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.dictionary.angles import directions
from sparsemodel.validation.battery.case import Case, gaussian

DRAWS = 5


def planted(rng: np.random.Generator, dim: int, atoms: int, k: int, signals: int, field: type = float) -> Array:
    """Signals of k atoms each, with a little noise."""
    used = rng.random((atoms, signals)).argsort(axis=0) < k
    D = directions(gaussian(rng, (dim, atoms), field))[0]
    return D @ (used * gaussian(rng, used.shape, field)) + 0.05 * gaussian(rng, (dim, signals), field)


def _against_chance(case: Case, share: float, rng: np.random.Generator) -> Case:
    """It must get below this share of the median objective of random unit columns."""
    p = case.problem()
    values = [p.objective(directions(gaussian(rng, p.zeros().shape))[0]) for _ in range(DRAWS)]
    return replace(case, adequate=share * float(np.median(values)))


def learning(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    def case(name: str, Y: Array, atoms: int = 8, k: int = 2, **more: Any) -> Case:
        return Case(name, form, {"Y": Y, "atoms": atoms, "k": k, **more}, easy=True)

    Y, Z = (planted(rng, 6, 8, 2, 120, field) for field in (float, complex))
    for learnable in (
        replace(case("ordinary", Y), behaviour=True),
        case("tiny units", 1e-8 * Y),
        case("huge units", 1e8 * Y),
        case("some signals of 0", Y * (np.arange(120) % 3 > 0)),
        case("complex", Z),
        case("complex, with a bound", Z, max_coherence=0.6),
        case("complex, with a penalty", Z, lam=4.0),
        case("a bound on coherence", Y, max_coherence=0.6),
        case("a penalty on coherence", Y, lam=2.0),
    ):
        yield _against_chance(learnable, 0.7, rng)
    yield case("orthogonal atoms", Y, 4, max_coherence=0.0)
    yield case("fewer signals than atoms", Y[:, :3])
    yield case("one signal many times", Y[:, [0] * 20])
    yield case("Y of 0", 0 * Y)
    yield case("one atom", Y, 1, 1)
    yield case("one dimension", Y[:1], 2, 1)
    yield case("k at the dimension", Y, 8, 6)


def frames(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    def case(name: str, dim: int, size: int, **flags: Any) -> Case:
        return Case(name, form, {"dim": dim, "size": size}, easy=True, **flags)

    yield _against_chance(case("ordinary", 5, 9, behaviour=True), 0.7, rng)
    yield _against_chance(case("a simplex", 3, 4), 0.7, rng)
    yield case("many lines in a plane", 2, 7)
    yield case("room for a basis", 4, 3)
    yield case("one dimension", 1, 3)
