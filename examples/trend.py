"""The trend of a real share price, with its kinks: python examples/trend.py [PICTURE]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.cbook import get_sample_data
from matplotlib.ticker import FuncFormatter

import sparsemodel as sm

picture = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images" / "trend.png"

days = get_sample_data("goog.npz")["price_data"]  # Google's daily prices, 2004 to 2008, which Matplotlib ships
prices = pd.Series(days["close"], index=pd.DatetimeIndex(days["date"]))

# The dates serve as times, so weekends count. In logarithms a straight piece is a steady rate of growth.
result = sm.solve(sm.TrendFilter(np.log(prices), lam=30))
print(result)
pieces = result.pieces
print(pieces[["start", "end"]].assign(**{"% a year": (100 * np.expm1(365.25 * pieces["slope"])).round()}))

figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
sm.plot(result, ax=ax, color="#c2362b", linewidth=1.8)
ax.set_yticks(np.log([100, 200, 300, 500, 700]))
ax.yaxis.set_major_formatter(FuncFormatter(lambda level, _: f"{np.exp(level):.0f}"))
ax.set(title="The l1 trend of Google's share price", ylabel="dollars")
ax.spines[["top", "right"]].set_visible(False)
figure.savefig(picture, dpi=110)
