"""A steel bracket with a hole, and a bridge under a moving lorry: python examples/layouts.py [FOLDER]

In metres, newtons and pascals. It needs Shapely: pip install ".[shapely]".
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sparsemodel as sm

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images"

turn = np.linspace(0, 2 * np.pi, 24, endpoint=False)
bracket = sm.TrussLayout.grid(
    (21, 21),
    supports=[(x, 1.0) for x in np.linspace(0, 0.4, 9)],
    load_cases=[{(1.0, 0.2): (0, -50e3)}, {(1.0, 0.2): (-60e3, 0)}],
    case_names=["weight", "push"],
    spacing=0.05,
    tension=250e6,
    compression=200e6,
    joint_cost=0.02,
    outline=[(0, 0), (1, 0), (1, 0.4), (0.4, 0.4), (0.4, 1), (0, 1)],
    holes=[np.column_stack([0.25 + 0.11 * np.cos(turn), 0.25 + 0.11 * np.sin(turn)])],
)

girders = range(8, 48, 8)
deck = {(x, 0): (0, -60e3) for x in girders}
bridge = sm.TrussLayout.grid(
    (25, 7),
    supports={(0, 0): "pin", (48, 0): "y"},
    load_cases=[deck | {(x, 0): (0, -460e3)} for x in girders],
    case_names=[f"lorry at {x} m" for x in girders],
    spacing=2,
    tension=235e6,
    compression=120e6,
    self_weight=77e3,
    joint_cost=2,
)

for name, problem, size in (("bracket", bracket, (9, 3.7)), ("moving_loads", bridge, (9, 6))):
    result = sm.solve(problem).simplify(0.02)
    print(result)
    figure, ax = plt.subplots(figsize=size, layout="constrained")
    sm.plot(result, "cases", ax=ax)
    figure.savefig(folder / f"{name}.png", dpi=110)
    plt.close(figure)
