from pathlib import Path

import numpy as np

import sparsemodel as sm

ROOT = Path(__file__).parents[1]
VERSION_1 = ROOT / "tests" / "studies" / "version1.db"
VERSION_2 = VERSION_1.with_name("version2.db")


def small_lasso(seed=0):
    rng = np.random.default_rng(seed)
    return sm.Lasso(rng.standard_normal((10, 20)), rng.standard_normal(10), 1.0)


def timeless(frame):
    return frame.drop(columns=[name for name in frame if "seconds" in name]).reset_index(drop=True)
