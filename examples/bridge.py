"""The stiffest bridge that 194,810 candidate bars can make: python examples/bridge.py [PICTURE]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import sparsemodel as sm

picture = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images" / "bridge.png"

result = sm.solve(sm.Truss.bridge(rows=16, cols=50, piers=[0, 16, 33, 49]))
print(result)
print(result.members.nlargest(5, "volume")[["start", "end", "length", "volume", "force", "state"]])

figure, ax = plt.subplots(figsize=(8, 2.1), layout="constrained")
sm.plot(result, ax=ax)
ax.set_ylim(-0.7, 7.5)  # it uses no node above the seventh row
figure.savefig(picture, dpi=110)
