"""The Bernoulli Gaussian-mixture prior: what it makes of a noisy value, and how it is learned."""

from dataclasses import dataclass

import numpy as np

from sparsemodel_reference.shared.common import EPS, Array


@dataclass(frozen=True)
class Mixture:
    """An entry is drawn from N(means[l], variances[l]) with probability weights[l]. Component 0 is the spike at 0.

    Each array is a column, so that it broadcasts against the entries.
    """

    weights: Array
    means: Array
    variances: Array

    @classmethod
    def first_guess(cls, rate: float, power: float, components: int, heavy_tailed: bool) -> "Mixture":
        """A share `rate` of non-zeros with a mean square of `power`: of all widths about 0, or spread evenly."""
        order = np.arange(1, components + 1)
        if heavy_tailed:
            means, variances = np.zeros(components), power * order / order.mean()
        else:
            width = np.sqrt(12 * power) / components
            means, variances = width * (order - order.mean()), np.full(components, width**2 / 12)
        weights = np.r_[1 - rate, np.full(components, rate / components)]
        return cls(weights[:, None], np.r_[0, means][:, None], np.r_[0, variances][:, None])

    def given(self, r: Array, noise: float) -> "Mixture":
        """The posterior of each entry x, a column for each, if r is x plus Gaussian noise of that variance."""
        spread = self.variances + noise
        parts = 2 if np.iscomplexobj(r) else 1
        evidence = np.log(self.weights) - parts / 2 * (np.log(spread) + np.abs(r - self.means) ** 2 / spread)
        odds = np.exp(evidence - evidence.max(axis=0))
        gain = self.variances / spread
        return Mixture(odds / odds.sum(axis=0), self.means + gain * (r - self.means), gain * noise)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance of each column."""
        mean = (self.weights * self.means).sum(axis=0)
        return mean, (self.weights * (self.variances + np.abs(self.means - mean) ** 2)).sum(axis=0)

    def pooled(self, heavy_tailed: bool) -> "Mixture":
        """The prior that best explains these posteriors: the M step of EM."""
        shares = self.weights + EPS  # a component that no entry chooses keeps its place
        counts = shares.sum(axis=1, keepdims=True)
        shares = shares / counts
        means = np.zeros_like(counts) if heavy_tailed else (shares * self.means).sum(axis=1, keepdims=True)
        variances = self.variances + (shares * np.abs(self.means - means) ** 2).sum(axis=1, keepdims=True)
        return Mixture(counts / counts.sum(), means, variances)
