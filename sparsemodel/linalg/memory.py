"""How much memory a method may ask for."""

import contextlib
import math
import os
from functools import cache
from pathlib import Path

ASSUMED = 16e9  # bytes, on a system that does not tell
LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")  # of a container


@cache
def installed() -> float:
    """In bytes."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits) if min(limits) < math.inf else ASSUMED


def too_large(numbers: float) -> str | None:
    """Why a method that holds so many numbers of 8 bytes will not be started, or None if they fit in memory."""
    if 8 * numbers <= installed():
        return None
    needed = f"{8e-9 * numbers:,.0f}" if numbers > 1e10 else f"{8e-9 * numbers:.2g}"
    return f"it would need about {needed} GB of memory, and this machine has {1e-9 * installed():.3g} GB"
