"""Recovery of 15% non-zeros from n/2 measurements, by the kind of matrix (Papageorgiou, 2012)."""

import pandas as pd

import sparsemodel as sm
from reproduction import by, run, show, trials

PUBLISHED = {  # percent, for basis pursuit, OMP, IRLS, In-Crowd and TNIPM
    "gaussian": [99, 100, 98, 74, 98],
    "bernoulli": [99, 98, 100, 88, 97],
    "uniform": [99, 98, 100, 40, 97],
    "identity+gaussian": [91, 100, 96, 50, 73],
    "identity+bernoulli": [55, 99, 49, 24, 15],
    "identity+uniform": [4, 14, 2, 0, 0],
    "identity+fourier": [None, 100, 100, None, None],
    "identity+hadamard": [100, 100, 100, 100, 100],
}


def families(**options: float) -> list[sm.Family]:
    return [
        sm.Family("sensing", m=100, n=200, s=30, ensemble=list(PUBLISHED)[:-1], **options),
        sm.Family("sensing", name="Hadamard", m=128, n=256, s=38, ensemble="identity+hadamard", **options),
    ]


solvers = {"basis pursuit": "auto", "omp": "omp"}
exact = run("ensembles", "Success by ensemble", families(trials=trials(100, 4)), solvers)
# As published, three solvers of the LASSO stand in for basis pursuit through a tiny penalty.
nearly, stand_ins = families(trials=trials(20, 1), lam=1e-7), ["irls", "in-crowd", "tnipm"]
penalised = run(
    "ensembles-lasso", "Success by ensemble at lam = 1e-7", nearly, stand_ins, success="recovered", max_iter=500
)

ours = 100 * by(pd.concat([exact.to_frame(), penalised.to_frame()]), "ensemble", "recovered", "mean")
published = pd.DataFrame(PUBLISHED, [*solvers, *stand_ins]).T
show("Percent recovered", pd.concat({"ours": ours, "published": published}, axis=1), ".0f")
