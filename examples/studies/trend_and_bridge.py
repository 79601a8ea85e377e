"""Proximal gradient against an interior-point method, on an l1 trend and on a bridge (Kukumberg, 2013)."""

import sparsemodel as sm
from reproduction import flags, run, show

solvers = {
    "ista": "ista",
    "fista": ("fista", {"restart": False}),  # as published
    "mfista": "mfista",
    "fista-fallback": "fista-fallback",
    "fista, restarted": "fista",
    "ipm": "ipm",
}
bridge = sm.Truss.bridge(4, 13, lam=1e-4) if flags.quick else sm.Truss.bridge(6, 39, [0, 13, 25, 38], lam=1e-4)
problems = {"trend": sm.Family("trend", n=400 if flags.quick else 1000, lam=5000), "bridge": bridge}
seconds = 0.3 if flags.quick else 6
study = run("trend-and-bridge", "Proximal against interior-point methods", problems, solvers, time_limit=seconds)

rows = study.to_frame().set_index(["problem", "solver"])
best = rows["objective"].groupby("problem").min()
rows["above the best"] = rows["objective"] - rows["objective"].groupby("problem").transform("min")
show(f"After at most {seconds} s", rows[["status", "iterations", "seconds", "above the best", "gap"]], ".2g")
show("The best objectives", best.to_frame(), ".9g")
print(
    "\nPublished, trend: the interior point within 3e-5 after 84 iterations; FISTA 9 above 64114 after 1.3 million."
    "\nPublished, bridge, after 1500 s: ISTA 8.4e-4 above, FISTA and MFISTA 2.0e-6, the fallback 4.5e-6, and the "
    "interior point 2.0e-6 after 52 iterations."
)
