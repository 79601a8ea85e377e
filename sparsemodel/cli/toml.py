"""TOML as people save it, with errors that name the file and the line."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sparsemodel.display import shorten
from sparsemodel.errors import InputError, warn
from sparsemodel.io.files import decoded


def read_toml(path: Path, max_bytes: int) -> dict[str, Any]:
    text, guessed = decoded(path, max_bytes)
    text = re.sub(r"\r+\n?", "\n", text)
    with within(str(path)):
        spec = None
        with suppress(InputError):
            spec = _parsed(text)
        if spec is None:
            spec = _parsed(re.sub(r"[^\S\n]", " ", text))  # pasted text brings no-break spaces
    if guessed and not repr(spec).isascii():
        warn(f"{path} is not in UTF-8, and was read as Latin-1. If its names look wrong, save it as UTF-8.")
    return spec


@contextmanager
def within(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its lists are nested too deeply. No key takes lists more than three deep.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        shown = f", in {shorten(repr(line), 70)}" if line else ""
        raise InputError(
            f"This is not TOML: {error}{shown}. Write key = value, with numbers as 0.5, lists in [ ] and text in "
            'straight "quotes".'
        ) from None
