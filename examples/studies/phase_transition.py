"""Where OMP stops recovering on Gaussian matrices (Papageorgiou, 2012), and its phase diagram beside that of l1."""

import numpy as np
from matplotlib.figure import Figure

import sparsemodel as sm
from reproduction import by, flags, run, show, trials

PUBLISHED = {  # for each n at m = 100, the percent recovered at each s
    3000: {15: 99, 30: 8},
    2000: {10: 99, 20: 88, 40: 0},
    1000: {20: 100, 30: 42, 40: 0},
    800: {24: 91, 40: 1},
    200: {30: 100, 34: 99, 38: 95, 42: 75, 46: 45},
    120: {42: 100, 48: 98, 54: 75, 60: 44, 66: 21},
    105: {53: 100, 58: 97, 63: 87, 68: 69, 74: 54},
    101: {61: 100, 66: 98, 71: 91, 76: 84, 81: 62},
}

families = {
    f"100 x {n}": sm.Family("sensing", m=100, n=n, s=list(rates), form="basis-pursuit", trials=trials(50, 5))
    for n, rates in PUBLISHED.items()
    if not flags.quick or n in (200, 1000)
}
table = 100 * by(
    run("omp-transition", "The OMP transition", families, "omp").to_frame(), ["n", "s"], "recovered", "mean"
)
show("Percent recovered", table.assign(published=[PUBLISHED[n][s] for n, s in table.index]).sort_index(), ".0f")

cells = 5 if flags.quick else 12
grid = (np.arange(cells) + 0.5) / cells
plane = sm.Family("sensing", n=150, delta=grid, rho=grid, trials=trials(10, 2))
study = run("phase-diagram", "Phase diagrams at n = 150", plane, {"basis pursuit": "lars", "omp": "omp"})
print(study)

figure = Figure(figsize=(9, 3.6), layout="constrained")
for solver, ax in zip(["basis pursuit", "omp"], figure.subplots(1, 2), strict=True):
    study.plot("phase", solver=solver, ax=ax)
figure.savefig(flags.out / "phase_diagram.png", dpi=100)
