"""Numba refuses to define a cached kernel if it has nowhere to write, as in a read-only install without a home."""

import atexit
import os
import sys
from pathlib import Path


def provide() -> None:
    """If none of Numba's own places can be written, give it a private one that lasts as long as this process.

    Worker processes inherit it. A lasting folder among the temporary files would not be safe: the cache holds code.
    """
    if any(map(_can_write, _places())):
        return
    import shutil
    import tempfile

    try:
        folder = tempfile.mkdtemp(prefix="sparsemodel-kernels-")
    except OSError:  # what needs no kernel still works
        return
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = folder
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def _places() -> list[str]:
    """Where Numba looks, in its order. Asking it would cost its import."""
    user = "~/Library/Caches" if sys.platform == "darwin" else os.environ.get("XDG_CACHE_HOME", "~/.cache")
    beside = Path(__file__).with_name("__pycache__")
    return [os.environ.get("NUMBA_CACHE_DIR", ""), str(beside), os.path.expanduser(os.path.join(user, "numba"))]


def _can_write(folder: str) -> bool:
    """Whether the folder can be written, or made."""
    path = Path(os.path.abspath(folder))
    nearest = next((each for each in (path, *path.parents) if os.path.exists(each)), path)
    return bool(folder) and os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)
