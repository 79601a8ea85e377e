"""Whether the file system lets processes share a store.

SQLite needs locks that every process sees. Over a network they may be missing, or hold for one machine alone.
"""

from __future__ import annotations

import contextlib
import glob
import hashlib
import os
import re
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sparsemodel.errors import InputError
from sparsemodel.io.files import cause

MOUNTS = Path("/proc/self/mounts")
NETWORKED = re.compile(r"nfs.*|cifs|smb.*|lustre|gpfs|beegfs|panfs|wekafs|ceph|glusterfs|afs|9p|fuse\..*")


def is_networked(path: Path) -> bool:
    """Linux says so, and on Windows the path does."""
    place = path.resolve()
    if place.drive.startswith("\\\\"):
        return True
    try:
        mounts = [line.split()[1:3] for line in MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return False
    kinds = {Path(re.sub(r"\\(\d{3})", lambda code: chr(int(code[1], 8)), point)): kind for point, kind in mounts}
    kind = next((kinds[folder] for folder in place.parents if folder in kinds), "")
    return NETWORKED.fullmatch(kind) is not None


def require_locks(path: Path) -> None:
    """They are tried on another file, since closing any handle of the store would drop this process's locks on it."""
    if sys.platform == "win32":
        return
    import fcntl

    # The folder may be read-only.
    with contextlib.suppress(OSError), tempfile.TemporaryFile(dir=path.resolve().parent) as trial:
        try:
            fcntl.lockf(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise InputError(
                f"{path} is on a file system without locks ({cause(error)}), where a store could be corrupted. Keep it "
                "on a local disk, and copy it when the study is done."
            ) from None


def require_no_other_machine(path: Path) -> None:
    store = path.resolve()
    for claim in sorted(store.parent.glob(f"{glob.escape(store.name)}-writer-*")):
        if not claim.name.startswith(_own_claims(store)):
            raise InputError(
                f"{path} is on a network file system, where locks may not reach other machines, and another machine is "
                f"writing to it. Use that machine, or another store. If that study was killed, delete {claim}."
            )


@contextlib.contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keeps other machines out. Each makes its claim before it looks for others, so that two cannot both go on."""
    store = path.resolve()
    for earlier in store.parent.glob(f"{glob.escape(_own_claims(store))}*"):
        if _has_ended(earlier.name.removeprefix(_own_claims(store)).partition("-")[0]):
            earlier.unlink(missing_ok=True)
    try:
        handle, claim = tempfile.mkstemp(prefix=f"{_own_claims(store)}{os.getpid()}-", dir=store.parent)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {cause(error)}. Choose another folder.") from None
    try:
        with open(handle, "w", encoding="utf-8", errors="replace") as note:
            note.write(f"{socket.gethostname()} is writing to {store.name}.\n")
        require_no_other_machine(path)
        yield
    finally:
        Path(claim).unlink(missing_ok=True)


def _own_claims(store: Path) -> str:
    """How the names of this machine's claims begin."""
    return f"{store.name}-writer-{hashlib.sha256(os.fsencode(socket.gethostname())).hexdigest()[:8]}-"


def _has_ended(process: str) -> bool:
    return process.isdigit() and os.path.isdir("/proc/self") and not os.path.isdir(f"/proc/{process}")
