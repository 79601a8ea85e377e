"""Learning 256 atoms from 20,000 patches of 8 x 8, against scikit-learn and SPAMS."""

import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import sparsemodel as sm
from l1_data import SEED

ATOMS, K, SIGNALS = 256, 10, 20_000
LAM = 0.15  # the peers penalise the l1 norm of the codes: 1.2/√64, as in Mairal, Bach, Ponce and Sapiro (2010)
MOST_SWEEPS = 30


def patches() -> tuple[np.ndarray, np.ndarray]:
    """Some to learn from and others to test on, each with a mean of 0 and a length of 1."""
    photograph = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False)).mean(axis=2)
    Y = sm.dictionaries.to_patches(photograph, 8, step=2)
    Y = Y[:, np.random.default_rng(SEED).permutation(np.flatnonzero(np.ptp(Y, axis=0)))[: 2 * SIGNALS]]
    Y = Y - Y.mean(axis=0)
    Y = np.asfortranarray(Y / np.linalg.norm(Y, axis=0))
    return Y[:, :SIGNALS], Y[:, SIGNALS:]


def peers(Y: np.ndarray) -> dict[str, Callable[[], np.ndarray]]:
    calls = {}
    if find_spec("sklearn"):
        from sklearn.decomposition import MiniBatchDictionaryLearning

        def scikit(**options: int) -> np.ndarray:
            return MiniBatchDictionaryLearning(ATOMS, alpha=LAM, random_state=0, **options).fit(Y.T).components_.T

        calls["scikit-learn"] = scikit
    if find_spec("spams"):
        import spams

        common = {"K": ATOMS, "batchsize": 512, "iter": 200, "verbose": False}
        calls["SPAMS, l1"] = lambda: spams.trainDL(Y, lambda1=LAM, **common)
        calls["SPAMS, 10 atoms"] = lambda: spams.trainDL(Y, lambda1=K, mode=3, **common)
    return calls


def run() -> None:
    Y, unseen = patches()

    def error(D: np.ndarray, signals: np.ndarray = Y) -> float:
        """Every dictionary is judged by the same pursuit."""
        return sm.solve(sm.SparseApproximation(D, signals, k=K), "omp").objective / np.sqrt(signals.size)

    def row(name: str, learn: Callable[[], np.ndarray]) -> tuple[float, float]:
        time.sleep(0.2)  # lets the BLAS threads of whatever ran before go to sleep
        began, D = time.perf_counter(), learn()
        seconds, reached = time.perf_counter() - began, error(D)
        print(f"  {name:<28}{seconds:>8.2f} s   error {reached:.5f}, on unseen patches {error(D, unseen):.5f}")
        return seconds, reached

    def ours(solver: str = "auto", **options: int) -> np.ndarray:
        return sm.solve(sm.DictionaryLearning(Y, ATOMS, K), solver, progress=False, **options).x

    print(f"\n{ATOMS} atoms from {SIGNALS:,} patches of 8 x 8; root mean square error with {K} atoms each")
    with warnings.catch_warnings(action="ignore"):
        history = sm.solve(sm.DictionaryLearning(Y, ATOMS, K), max_iter=MOST_SWEEPS, progress=False).history[1:]
        for name, learn in peers(Y).items():
            seconds, reached = row(name, learn)
            enough = [point.iteration for point in history if 2 * point.objective <= reached**2 * Y.size]
            sweeps = max(enough[0], 1) if enough else MOST_SWEEPS
            own = row(f"sparsemodel, {sweeps} sweeps", lambda n=sweeps: ours(max_iter=n))[0]
            print(f"  ratio to {name}: {seconds / own:.2f}x{'' if enough else ', without reaching its error'}")
        row("sparsemodel, to the end", ours)
        for solver in ("ksvd", "mod"):
            row(f"{solver}, 10 sweeps", lambda name=solver: ours(name, sweeps=10))
