"""The battery of truss layouts."""

from collections.abc import Iterator
from importlib.util import find_spec
from itertools import combinations
from typing import Any

import numpy as np

from sparsemodel.validation.battery.case import Case, gaussian

POWERS = {"load_cases": (0, 1), "tension": (1, 0), "compression": (1, 0), "self_weight": (1, 0)}


def cases(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    def case(name: str, shape: tuple[int, ...], sizes: Any = (1, 1), length: float = 1, **rest: Any) -> Case:
        """A grid that is pinned at x = 0, with a load of each of these sizes on one of the far nodes."""
        is_easy, shake = rest.pop("easy", False), rest.pop("shake", 0.1)
        grid = np.indices(shape).reshape(len(shape), -1).T * 1.0
        pairs = [(i, j) for i, j in combinations(range(len(grid)), 2) if np.abs(grid[i] - grid[j]).max() == 1]
        loads = np.zeros((len(sizes), *grid.shape))
        for k, size in enumerate(sizes):
            loads[k, -1 - k % 2] = size * np.sign(gaussian(rng, len(shape))) * rng.uniform(0.5, 2, len(shape))
        arguments = {
            "nodes": length * (grid + shake * rng.uniform(-1, 1, grid.shape)),
            "supports": np.flatnonzero(grid[:, 0] == 0).tolist(),
            "load_cases": loads,
            "bars": np.array(pairs),
        }
        powers = POWERS if "tension" in rest else {"load_cases": POWERS["load_cases"]}
        return Case(name, form, arguments | rest, easy=is_easy, behaviour=is_easy, powers=powers)

    yield case("one case", (2, 2), [1], easy=True)
    yield case("two cases", (2, 2), easy=True)
    yield case("unequal limits", (2, 2), tension=3, compression=0.5, easy=True)
    yield case("a cost of joints", (2, 2), joint_cost=0.7, easy=True)
    yield case("self-weight", (2, 2), self_weight=0.1, easy=True)
    yield case("four cases", (4, 3), [1, 2, 0.5, 1])
    yield case("cases of very different size", (3, 2), [1, 1e-4])
    yield case("a case without a load", (3, 2), [1, 0], tension=2, compression=1)
    yield case("rollers", (4, 3), supports={0: "xy", 2: "x"})
    yield case("a mechanism", (3, 2), supports=[0])
    yield case("too heavy to stand", (4, 2), self_weight=10)
    yield case("a ground structure with ties", (4, 3), shake=0, bars=None)
    yield case("bars over nodes", (4, 2), shake=0, bars=None, joint_cost=1, self_weight=0.02)
    yield case("in space", (3, 2, 2), self_weight=0.03)
    steel = {"tension": 2.5e8, "compression": 1.5e8, "self_weight": 7.7e4, "joint_cost": 0.5}
    yield case("steel in SI units", (3, 2), [1e5, 3e4], 10, **steel)
    yield case("tiny units", (3, 2), [1e-8, 1e-8], 1e-6)
    if find_spec("shapely"):
        hole = [(1.2, 0.2), (1.8, 0.2), (1.8, 0.8), (1.2, 0.8)]
        yield case("a hole", (4, 3), shake=0, bars=None, outline=[(0, 0), (3, 0), (3, 2), (0, 2)], holes=[hole])
