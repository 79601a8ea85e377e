"""ISP, IPP, L0Soft and their rivals: phase transitions, noise, difficult matrices, and the clock (Sadeghi, 2018)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import sparsemodel as sm
from reproduction import by, flags, run, show, trials

n = 100 if flags.quick else 1000  # every size below is a share of it
RAW = {"refit": False}  # the published methods end without a least-squares fit on the support


@sm.register("robust-sl0", solves=sm.BPDN, exact=False)
def robust_sl0(p: sm.BPDN, hard: bool = False) -> Iterator[Any]:
    """The baseline of Eftekhari and others (2009): a point outside the noise ball is put back on Ax = b."""
    inverse = np.linalg.pinv(p.A.toarray(), rcond=1e-10)
    x = inverse @ p.b
    for t in 3 * np.abs(x).max() * 0.9 ** np.arange(175):
        for _ in range(3):
            x = x * (np.abs(x) >= t if hard else 1 - np.exp(-((x / t) ** 2)))
            if np.linalg.norm(r := p.b - p.A @ x) > p.sigma:
                x = x + inverse @ r
        yield x


def family(**parameters: Any) -> sm.Family:
    return sm.Family("sensing", n=n, trials=trials(3, 1), **parameters)


noiseless = family(m=4 * n // 10, s=[k * n // 20 for k in (1, 2, 3, 4)])
solvers = {f"isp-{shrinkage}": ("isp", RAW | {"shrinkage": shrinkage}) for shrinkage in ("hard", "l0", "soft", "l1")}
precise = RAW | {"floor": 1e-12}
solvers |= {
    "l0soft": ("l0soft", precise),
    "ipp, w = 0": ("ipp", precise | {"extrapolation": 0.0}),
    "ipp, w = 0.95": ("ipp", precise),
    "gomp": "gomp",
    "amp": ("amp", RAW),
}
study = run("nonconvex", "Non-convex recovery without noise", noiseless, solvers, tol=1e-13)
rows, history = study.to_frame(), study.history()
show("Median relative error", by(rows, "s", "recovery_error", "median").T, ".2g")
show("Percent recovered", 100 * by(rows, "s", "recovered", "mean").T, ".0f")
times = {}
for decibels in (-50, -100, -150, -200):
    reached = (
        history[history["recovery_error"] <= 10 ** (decibels / 20)].groupby(["problem", "solver"])["seconds"].min()
    )
    each = rows.join(reached.rename("reached"), on=["problem", "solver"]).fillna({"reached": np.inf})
    times[decibels] = each.groupby(["solver", "s"], sort=False)["reached"].median()
show("Median seconds to each error in dB", pd.DataFrame(times).replace(np.inf, np.nan).dropna(how="all"), ".2g")

noisy = family(m=[k * n // 20 for k in (6, 12, 19)], s=n // 20, noise=0.01)
solvers = {"exact projection": ("isp", RAW | {"shrinkage": "l0"}), "robust-sl0": "robust-sl0"}
rows = run("projection", "The projection under noise", noisy, solvers, recovery_tol=0.05).to_frame()
show("Median relative error", by(rows, "m", "recovery_error", "median"), ".2g")
show("Median seconds", by(rows, "m", "seconds", "median"), ".2g")

kinds = {"density": 0.05, "mean": 1.0, "condition": 1e3, "rank": 7 * n // 20}
difficult = family(
    m=n // 2, s=3 * n // 20, noise=0.001, ensemble=["sparse", "gaussian", "conditioned", "low-rank"], **kinds
)
solvers = {"isp-hard": ("isp", RAW), "isp-hard, robust rule": ("robust-sl0", {"hard": True}), "gomp": "gomp"}
solvers |= {"amp": ("amp", RAW), "nesta": "nesta"}
rows = run("difficult", "Difficult matrices", difficult, solvers, recovery_tol=0.05, max_iter=1000).to_frame()
show(f"Median relative error, with {kinds}", by(rows, "ensemble", "recovery_error", "median"), ".2g")

spacing = 0.2 if flags.quick else 0.05
shares = np.arange(0.2 + spacing / 2, 1, spacing).round(3)
plane = sm.Family("sensing", n=max(n // 2, 100), delta=[0.2, 0.5, 0.8], rho=shares, trials=trials(5, 1))
solvers = {"amp": ("amp", RAW), "ipp": ("ipp", RAW), "isp-hard": ("isp", RAW), "gomp": "gomp", "nesta": "nesta"}
rows = run("transition", "Phase transitions", plane, solvers, success="recovered", max_iter=1000).to_frame()
# If success falls from 1 to 0 as s/m rises, the area under it is where it falls.
transitions = 0.2 + 0.8 * by(rows, "delta", "recovered", "mean")
theory = sm.analysis.phase_boundary(transitions.index.to_numpy())
show("The s/m at which half are recovered", transitions.assign(**{"l1 in theory": theory}).T, ".2f")
show("Median seconds of a success", by(rows[rows["recovered"]], "delta", "seconds", "median").T, ".2g")
