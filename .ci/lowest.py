"""Prints the oldest release that pyproject.toml allows of each package that the library or its tests use."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def pinned(requirements: list[str]) -> Iterator[str]:
    for requirement in requirements:
        if own := re.fullmatch(r"sparsemodel\[(.*)]", requirement):
            for extra in own[1].split(","):
                yield from pinned(PROJECT["optional-dependencies"][extra])
        else:
            assert ">=" in requirement, f"{requirement} declares no lower bound"
            yield requirement.replace(">=", "==", 1)


print(*pinned([*PROJECT["dependencies"], "sparsemodel[test]"]), sep="\n")
