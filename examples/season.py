"""A daily series split into its trend, its seasons and its outliers: python examples/season.py [PICTURE]

The series is planted, so that each part can be held against the truth.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sparsemodel as sm

picture = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images" / "season.png"

rng = np.random.default_rng(0)
days = pd.date_range("2024-01-01", periods=364)
trend = np.interp(np.arange(364), [0, 90, 200, 270, 363], [100, 135, 128, 165, 150])
week = np.array([-6, -4, -2, 0, 5, 14, -7])[days.day_of_week] * np.linspace(0.6, 1.4, 364)
is_outlier = rng.random(364) < 0.03
visits = pd.Series(trend + week + rng.normal(0, 2, 364) + is_outlier * rng.choice([-45, 45], 364), days, name="visits")
visits = visits.drop(days[150:162])  # the weekdays keep their places across the gap

problem = sm.TrendFilter(visits, lam=300, loss="huber", period=7, drift=0.05)
result = sm.solve(problem)
outliers = result.residual[result.residual.abs() > 4 * problem.delta]
print(result)
print(f"The trend is off by at most {(result.trend - pd.Series(trend, days)).abs().max():.2f}.")
planted = days[is_outlier].intersection(visits.index)
print(
    f"{len(outliers)} outliers were found, {len(planted.intersection(outliers.index))} of the {len(planted)} planted."
)

figure, (top, middle, bottom) = plt.subplots(
    3, figsize=(8, 6), sharex=True, height_ratios=[2, 1, 1], layout="constrained"
)
sm.plot(result, ax=top, color="#c2362b")
middle.plot(result.season.asfreq("D"), linewidth=0.9)
middle.set_ylabel("season")
bottom.plot(result.residual, ".", color="0.62", markersize=3)
bottom.plot(outliers, "o", color="#d97a00", markersize=4)
bottom.set(ylabel="residual", title="Outliers, in orange")
figure.savefig(picture, dpi=100)
