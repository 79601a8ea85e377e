"""Recovery against the number of non-zeros, at 100 x 200 (Papageorgiou, 2012)."""

import sparsemodel as sm
from reproduction import by, flags, run, show, trials

family = sm.Family(
    "sensing",
    m=100,
    n=200,
    ensemble=["gaussian", "identity+gaussian"] + ["identity+fourier"] * (not flags.quick),
    s=[20, 26, 30, 36, 44, 52, 60],
    trials=trials(30, 3),
)
study = run("sparsity", "Success against sparsity", family, {"basis pursuit": "auto", "omp": "omp"}, max_iter=500)
show("Percent recovered", 100 * by(study.to_frame(), ["ensemble", "s"], "recovered", "mean"), ".0f")
print("\nPublished, without a failure: Gaussian, all to s = 26 and OMP to 30; [I, G], OMP to 44; [I, DFT], OMP to 60.")
