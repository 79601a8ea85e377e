"""Holds the archives in a folder against the files that git knows: python .ci/contents.py FOLDER"""

import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path


def compare(archive: Path, found: set[str], expected: set[str]) -> None:
    if found != expected:
        sys.exit(f"{archive.name} lacks {sorted(expected - found)}, and should not hold {sorted(found - expected)}.")
    print(f"{archive.name}: {len(found)} files, {archive.stat().st_size / 1e6:.1f} MB")


(source,), (wheel,) = Path(sys.argv[1]).glob("*.tar.gz"), Path(sys.argv[1]).glob("*.whl")
tracked = set(subprocess.check_output(["git", "ls-files", "-z"], text=True).split("\0")[:-1])

with tarfile.open(source) as tar:
    held = {member.name.partition("/")[2] for member in tar if member.isfile()}
compare(source, held, {name for name in tracked if not name.startswith(".ci/")} | {"PKG-INFO"})

with zipfile.ZipFile(wheel) as archive:
    held = {name for name in archive.namelist() if ".dist-info/" not in name}
packages = {name.removeprefix("reference/") for name in tracked if name.startswith(("sparsemodel/", "reference/"))}
compare(wheel, held, packages | {"sparsemodel/py.typed", "sparsemodel/studies/report.html"})
