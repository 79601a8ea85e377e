"""The batteries of trends and trusses."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from itertools import combinations
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.truss.form import Truss
from sparsemodel.validation.battery.case import POWERS, Case, by_hand, gaussian

PEAK = [0, 1, 0]
SMALL_TRENDS: dict[str, tuple[Any, ...]] = {
    "a peak": ({"y": PEAK, "lam": 0.1}, [0.1, 0.8, 0.1]),
    "a step": ({"y": [0, 1], "lam": 0.25, "order": 0}, [0.25, 0.75]),
    "lam at lam_max": ({"y": PEAK, "lam": 1 / 3}, [1 / 3] * 3),
    "lam past lam_max": ({"y": PEAK, "lam": 1e6}, [1 / 3] * 3),
    "lam of 0": ({"y": PEAK, "lam": 0}, PEAK),
    "a gap in a line": ({"y": [0, 1, np.nan, 3, 4], "lam": 1}, [0, 1, 2, 3, 4]),
}
LOSS_POWERS: dict[str, dict[str, tuple[int, int]]] = {
    "squared": POWERS,
    "huber": POWERS | {"delta": (0, 1)},
    "absolute": {"y": (0, 1)},
    "quantile": {"y": (0, 1)},
    "poisson": {},
}


def trends(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    is_l1 = form is TrendFilter

    def case(name: str, n: int, share: float = 0.2, order: int = 1, y: Any = None, **rest: Any) -> Case:
        flags = {key: rest.pop(key) for key in ("easy", "behaviour") if key in rest}
        y = np.cumsum(gaussian(rng, n)) + gaussian(rng, n) if y is None else y
        if not is_l1:
            return Case(name, form, {"y": y, "lam": 1 / share} | rest, powers={"y": (0, 1)}, **flags)
        lam = share * TrendFilter(y, 1, order, **rest).lam_max
        return Case(name, form, {"y": y, "lam": lam, "order": order} | rest, **flags)

    for order in (1, 0) if is_l1 else (1,):
        label, n = f", order {order}" * is_l1, 12 - 4 * order
        yield case(f"ordinary{label}", n, order=order, easy=True, behaviour=True)
        yield case(f"weights{label}", n, order=order, easy=True, sample_weight=rng.uniform(0.3, 3, n))
        yield case(
            f"missing values{label}", 20, order=order, y=np.where(np.arange(20) % 7 < 2, np.nan, gaussian(rng, 20))
        )
        yield case(f"long{label}", 200, 0.02, order)
        yield case(f"a faint penalty{label}", 20, 1e-5 if is_l1 else 1e5, order)
        yield case(f"a heavy penalty{label}", 20, 0.99 if is_l1 else 1e-6, order)
        yield case(f"ties{label}", 16, order=order, y=np.tile([0.0, 0, 1, 1], 4))
        yield case(f"a high level{label}", 12, order=order, y=1e6 + gaussian(rng, 12))
        for name, size in (("tiny", 1e-8), ("huge", 1e8)):
            yield case(f"{name} units{label}", 12, order=order, y=size * gaussian(rng, 12))
        if is_l1:
            yield case(f"uneven times{label}", n, order=order, easy=True, t=np.cumsum(rng.uniform(0.5, 2, n)))
            yield case(f"unsorted and repeated times{label}", 18, order=order, t=rng.permutation(np.arange(18) // 1.5))
    if is_l1:
        for order in (2, 3):
            yield case(f"ordinary, order {order}", order + 3, order=order, easy=True)
            yield case(f"uneven times, order {order}", 30, 0.01, order, t=np.cumsum(rng.uniform(0.2, 2, 30)))
        yield from by_hand(form, SMALL_TRENDS)
        yield from _further_trends(rng)


def _further_trends(rng: np.random.Generator) -> Iterator[Case]:
    """With the features that the plain trend lacks."""

    def case(name: str, y: Any, share: float = 0.1, **rest: Any) -> Case:
        flags = dict.fromkeys(("easy", "behaviour"), rest.pop("easy", False))
        lam = share * TrendFilter(y, 1, **rest).lam_max
        return Case(
            name, TrendFilter, {"y": y, "lam": lam} | rest, powers=LOSS_POWERS[rest.get("loss", "squared")], **flags
        )

    def series(n: int) -> Array:
        return np.abs(np.arange(n) - n / 3) / 2 + gaussian(rng, n)

    def gappy(y: Array) -> Array:
        return np.where(np.arange(y.size) % 11 == 3, np.nan, y)

    spiked, wave = series(16) + 20 * (np.arange(16) == 5), np.tile([2.0, 0, -3, 1], 6)
    counts, weights = rng.poisson(np.exp(series(24) / 3)) * 1.0, rng.uniform(0.3, 3, 24)
    yield case("a Huber loss", spiked, loss="huber", delta=1.0, easy=True)
    yield case("a Huber loss in huge units", 1e8 * spiked, loss="huber", order=2)
    yield case("an absolute loss", gappy(series(24)), loss="absolute", sample_weight=weights)
    yield case("an absolute loss with ties", np.round(series(20)), loss="absolute", order=0)
    yield case("a quantile", series(24), loss="quantile", quantile=0.8, t=rng.permutation(np.arange(24) // 1.5))
    yield case("counts", counts, loss="poisson")
    yield case("counts with a season", gappy(counts + 1), loss="poisson", period=3, sample_weight=weights)
    yield case("an increasing trend", series(12), monotone="increasing", easy=True)
    yield case("decreasing steps", -series(20), monotone="decreasing", order=0, loss="huber")
    yield case("a season", series(24) + wave, period=4, easy=True)
    yield case("a drifting season", gappy(series(24) + wave), period=4, drift=0.1, loss="huber")
    yield case("two seasons", series(24) + wave, period=(4, 6), drift=(0, 1))
    yield case("many series", np.column_stack([series(10), series(10)]), easy=True)
    yield case(
        "many robust series", np.column_stack([gappy(series(16)), 10 * spiked]), loss="huber", monotone="increasing"
    )


def trusses(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    def case(name: str, shape: tuple[int, ...], shake: float = 0.1, size: float = 1.0, force: float = 1.0) -> Case:
        """A grid that is pinned at x = 0, with a load on the far corner."""
        grid = np.indices(shape).reshape(len(shape), -1).T * 1.0
        pairs = [(i, j) for i, j in combinations(range(len(grid)), 2) if np.abs(grid[i] - grid[j]).max() == 1]
        load = force * np.sign(gaussian(rng, len(shape))) * rng.uniform(0.5, 2, len(shape))
        arguments = {
            "nodes": size * (grid + shake * rng.uniform(-1, 1, grid.shape)),
            "supports": np.flatnonzero(grid[:, 0] == 0).tolist(),
            "loads": {len(grid) - 1: load},
            "bars": np.array(pairs),
        }
        return Case(name, Truss, arguments)

    def variant(base: Case, name: str, easy: bool = False, **arguments: Any) -> Case:
        return replace(base.altered(**arguments), name=name, easy=easy, behaviour=easy)

    small, larger = case("", (2, 2)), case("", (4, 3))
    yield variant(small, "a bracket", easy=True)
    yield variant(small, "a penalised bracket", easy=True, lam=0.1)
    yield variant(small, "a stiff bracket", easy=True, young=4, volume=3)
    yield variant(larger, "a cantilever")
    yield variant(larger, "a penalised cantilever", lam=0.01)
    yield variant(larger, "lam past lam_max", lam=1e3)
    yield variant(larger, "rollers", supports={0: "xy", 2: "x"})
    yield variant(larger, "a mechanism", supports=[0])
    yield variant(larger, "a load on a support", loads={0: np.ones(2)})
    yield variant(case("", (4, 3), shake=0), "a ground structure with ties", bars=None)
    yield case("in space", (3, 2, 2))
    yield case("millimetres and meganewtons", (3, 2), size=1e3, force=1e6)
    yield case("tiny units", (3, 2), size=1e-6, force=1e-8)
    if find_spec("shapely"):
        hole = [(1.2, 0.2), (1.8, 0.2), (1.8, 0.8), (1.2, 0.8)]
        yield variant(case("", (4, 3), shake=0), "a hole", bars=None, holes=[hole])
