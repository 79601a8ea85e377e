"""The machine and the software behind a run."""

import functools
import json
import os
import platform
import sys
from pathlib import Path

from sparsemodel.studies.fingerprint import version

LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "ecos", "highspy", "osqp", "scs")


@functools.cache
def environment(threads: int) -> str:
    """The machine and the software of this worker, as JSON."""
    from threadpoolctl import threadpool_info

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    blas = sorted({f"{pool['internal_api']} {pool['version']}, threads: {pool['num_threads']}" for pool in pools})
    facts = {"processor": _processor(), "cores": os.cpu_count(), "memory_gib": _memory(), "system": platform.platform()}
    facts |= {"threads": threads, "blas": "; ".join(blas), "python": platform.python_version()}
    facts |= {"sparsemodel": sys.modules["sparsemodel"].__version__}
    return json.dumps(facts | {library: version(library) for library in LIBRARIES})


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def _memory() -> float | None:
    try:
        return round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30, 1)
    except (AttributeError, ValueError):  # Windows does not say
        return None
