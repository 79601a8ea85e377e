"""All that is known of a trend problem but lam: its values, its loss, its shape and its seasons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.trend.losses import Loss, Scales
from sparsemodel.forms.trend.noise import deviation
from sparsemodel.forms.trend.seasons import Season
from sparsemodel.forms.trend.series import Series

WILD = 100  # deviations of the noise
NEIGHBOURS = 21  # whose median shows about where the trend is
KEPT = 1e-6  # of the excess, so that the gap that is allowed stays above its rounding error


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Only a squared loss could be pooled, so each sample that counts keeps a row of its own."""

    series: Series
    used: Array  # the positions of those samples in the user's y
    where: Array  # and among the times of the series
    y: Array
    w: Array
    loss: Loss
    monotone: str | None
    seasons: tuple[Season, ...]

    @cached_property
    def noise(self) -> float:
        times, first = np.unique(self.where, return_index=True)
        return deviation(self.series.t[times], self.y[first], self.seasons)

    @cached_property
    def scales(self) -> Scales:
        return self.loss.scales(self.y, self.noise)

    @cached_property
    def excess(self) -> float:
        """What wild outliers cost whatever the trend is. It is as good as a constant, and must not excuse a gap."""
        from scipy.ndimage import median_filter

        if self.loss.name in ("squared", "poisson") or np.ptp(self.y) <= WILD * self.noise:
            return 0.0
        order = np.argsort(self.where, kind="stable")
        y, w = self.y[order], self.w[order]
        around = median_filter(y, NEIGHBOURS, mode="mirror")
        is_wild = np.abs(y - around) > WILD * self.noise
        return (1 - KEPT) * float(w[is_wild] @ self.loss.deviances(y[is_wild], around[is_wild])) / 2

    @cached_property
    def places(self) -> list[Array]:
        """For each season, the level that each sample has."""
        return [season.places(self.series.t[self.where]) for season in self.seasons]

    def split(self, levels: Array) -> list[Array]:
        """The levels of all the seasons, by season."""
        return np.split(levels, np.cumsum([season.size for season in self.seasons]))[:-1]

    def season_at(self, levels: Array, t: Array) -> Array:
        """The sum of the seasons."""
        parts = zip(self.seasons, self.split(levels), strict=True)
        return sum((season.at(own, t) for season, own in parts), np.zeros(t.size))

    def without_silent_phases(self) -> Observations:
        """Where a phase has no count in any cycle, the best level is minus infinity, and its samples cost nothing."""
        silent = []
        for season, places in zip(self.seasons, self.places, strict=True):
            phases = places % season.shape[1]
            silent.append(np.bincount(phases, self.y)[phases] == 0)
        kept, t = ~np.any([np.zeros(self.y.size, bool), *silent], axis=0), self.series.t[self.where]
        pairs = zip(self.seasons, silent, strict=True)
        seasons = tuple(replace(season, seen=t[kept], silent=t[own]) for season, own in pairs)
        return replace(
            self, used=self.used[kept], where=self.where[kept], y=self.y[kept], w=self.w[kept], seasons=seasons
        )
