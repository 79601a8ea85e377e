"""The error of the LASSO as its penalty falls, at 100 x 200 with 16 non-zeros (Papageorgiou, 2012)."""

import numpy as np

import sparsemodel as sm
from reproduction import by, flags, run, show, trials

lams = [1e-3, 1e-7, 1e-11] if flags.quick else [1e-3, 1e-5, 1e-7, 1e-9, 1e-11, 1e-12, 1e-14]
family = sm.Family("sensing", m=100, n=200, s=16, lam=lams, trials=trials(5, 1))
# At the default tol the solvers would be stopped, as optimal, long before the smallest penalties show in the error.
solvers, limits = ["irls", "in-crowd", "tnipm", "lars"], {"tol": 1e-13, "max_iter": 500}
study = run("penalty", "Error against the penalty", family, solvers, success="recovered", **limits)

rows = study.to_frame()
norms = np.array([np.linalg.norm(family[trial].signal) for trial in range(family.trials)])
rows["lam"] = rows["lam"].map("{:g}".format)
rows["error"] = rows["recovery_error"] * norms[rows["trial"]]  # the published errors are absolute
show("Median distance from the signal", by(rows, "lam", "error", "median"), ".1e")
show("Median seconds", by(rows, "lam", "seconds", "median"), ".2g")
print("\nPublished: the error is least at 1e-12 for IRLS, 1e-11 for In-Crowd and 1e-7 for TNIPM.")
