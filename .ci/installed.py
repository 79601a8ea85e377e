"""What .ci/install asks of a read-only install without extras, beyond the demo."""

import os
import sys
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import sparsemodel as sm

warnings.simplefilter("error", sm.SparseModelWarning)
package = Path(sm.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
assert not os.access(package, os.W_OK) and not Path.home().exists(), "there is somewhere to write"
assert not any(map(find_spec, ["sklearn", "pywt", "distributed", "openpyxl", "shapely", "ezdxf"])), (
    "an extra is installed"
)

rng = np.random.default_rng(0)
lasso = sm.Lasso(rng.standard_normal((20, 50)), rng.standard_normal(20), lam=2.0)
report = sm.crosscheck(lasso, ["fista", "cd", "ipm"])
assert report.ok, report

# The certificates of these have compiled kernels of their own.
assert sm.solve(sm.HodrickPrescott(rng.standard_normal(50), 1600)).status == "optimal"
assert sm.solve(sm.Truss.cantilever(3, 3)).status == "optimal"
assert sm.solve(sm.TrussLayout.grid((3, 2), [0, 3], [{2: (0, -1)}])).status == "optimal"

with tempfile.TemporaryDirectory() as folder:
    study = sm.compare(lasso, ["fista", "cd"])
    assert study.to_frame()["proven"].all(), study
    study.report(Path(folder, "study.html"))
    assert "fista" in Path(folder, "study.html").read_text(encoding="utf-8")
