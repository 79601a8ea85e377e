"""Basis pursuit and BPDN, against SPGL1."""

import logging
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import sparsemodel as sm
from harness import Timing, at_loosest, show, timed
from l1_data import bpdn_gap, cosine_sensing, gaussian_sensing


def spgl1(A: Any, b: np.ndarray, sigma: float, error: Callable[[Any], float], digits: range) -> dict[str, Timing]:
    if not find_spec("spgl1"):
        return {}
    from spgl1 import spg_bpdn

    def call(tol: float) -> np.ndarray:
        return spg_bpdn(A, b, sigma, opt_tol=tol, bp_tol=tol / 100, iter_lim=2000)[0]

    logging.getLogger("spgl1").setLevel(logging.ERROR)
    return {
        "spgl1": at_loosest(call, 10.0 ** -np.array(digits), error),
        "spgl1, defaults": timed(partial(call, 1e-4), error),
    }


def run() -> None:
    A, b, planted = gaussian_sensing(500, 2000, 100)

    def error(x: np.ndarray) -> float:
        """The planted vector is the optimum."""
        return max(abs(np.abs(x).sum() / np.abs(planted).sum() - 1), np.linalg.norm(A @ x - b) / np.linalg.norm(b))

    ours = timed(lambda: sm.solve(sm.BasisPursuit(A, b)).x, error)
    show("Basis pursuit, Gaussian 500 x 2000, 100 non-zeros", ours, spgl1(A, b, 0.0, error, range(3, 10)))

    D, y, sigma = cosine_sensing(2**18)
    gap = partial(bpdn_gap, D, y, sigma)
    ours = timed(lambda: sm.solve(sm.BPDN(D, y, sigma)).x, gap)
    tracemalloc.start()
    sm.solve(sm.BPDN(D, y, sigma))
    vectors = tracemalloc.get_traced_memory()[1] / (8 * D.shape[1])
    tracemalloc.stop()
    peers = spgl1(D, y, sigma, gap, range(6, 10, 2))
    show("BPDN, 65,536 of 262,144 DCT rows, matrix-free", ours, peers, f"peak {vectors:.0f} vectors")
