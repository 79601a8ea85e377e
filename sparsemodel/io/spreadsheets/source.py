"""The bytes of a table, as text or as the cells of a sheet."""

import codecs
import datetime
import io
import re
import sys
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparsemodel.display import shorten
from sparsemodel.errors import InputError, missing_extra
from sparsemodel.io.files import MAX_BYTES, marked_encoding, read_bytes, require_small_archive, too_large, unpacked

ZIP = b"PK\x03\x04"
STANDARD_INPUT = Path("-")

codecs.register_error(
    "sparsemodel-cp1252",
    lambda e: (e.object[e.start : e.end].decode("cp1252", "replace"), e.end),  # type: ignore
)


@dataclass(frozen=True)
class Dialect:
    """What the user has settled. The rest is worked out from the file."""

    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: int | None = None  # the row of the names, counted from 1; 0 if there is none
    encoding: str | None = None
    sheet: str | None = None
    max_bytes: int = MAX_BYTES
    missing: tuple[str, ...] = ()  # further marks of a gap

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is the decimal mark, '.' or ',', not {self.decimal!r}.")
        if self.dates not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--dates is the order of day, month and year: dmy, mdy or ymd, not {self.dates!r}.")
        if self.header is not None and self.header < 0:
            raise InputError(f"--header is the row of the names, or 0 if there is none, not {self.header}.")


def name_of(path: Path) -> Path:
    return Path("standard input") if path == STANDARD_INPUT else path


def content_of(path: Path, max_bytes: int) -> bytes:
    if path != STANDARD_INPUT:
        return read_bytes(path, max_bytes)
    if sys.stdin is None:
        raise InputError("standard input is closed. Pipe the data in, or name a file.")
    return unpacked(sys.stdin.buffer, name_of(path), max_bytes)


def text_of(content: bytes, name: Path, encoding: str | None, notes: list[str]) -> str:
    """With a line feed for every kind of line end."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx without a password, or as CSV.")
    known = encoding or marked_encoding(content) or _unmarked_utf16(content[:2000])
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Try utf-8, cp1250, cp1251, gbk or shift_jis.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"{name} is not whole text in {known} ({error}). Name its --encoding.") from None
        text = content.decode("utf-8", "sparsemodel-cp1252")
        notes.append(f"{name} is not UTF-8, and is read as Windows-1252. If names look wrong, pass --encoding.")
    if len(re.findall("[\0-\x08\x0e-\x19]", text[:2000])) > max(len(text[:2000]) / 20, 2):
        raise InputError(f"{name} is not a table in text or xlsx. Save it as CSV, or name its --encoding.")
    if "\0" in text and re.search(r"[\d.]\0+[\d.]", text):
        raise InputError(f"{name} has NUL characters inside a number, so it is damaged. Get a whole copy.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def sheet_rows(content: bytes, name: Path, dialect: Dialect, notes: list[str]) -> list[list[str]]:
    """The values that the workbook last showed, spelled so that they can be read in one way only."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"Reading {name}", "openpyxl", "xlsx") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_small_archive(archive, name, dialect.max_bytes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            if dialect.sheet is not None:
                chosen = [sheet for sheet in sheets if sheet.title.strip().lower() == dialect.sheet.strip().lower()]
                if not chosen:
                    raise InputError(f"{name} has no sheet {dialect.sheet!r}. Its sheets are {titles}.")
                return _rows(chosen[0], name, dialect.max_bytes)
            for sheet in sheets:
                if any(map(any, rows := _rows(sheet, name, dialect.max_bytes))):
                    if len(sheets) > 1:
                        notes.append(f"The sheet {sheet.title!r} is read, of {titles}. --sheet picks another.")
                    return rows
            return []
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{name} is not a whole xlsx file ({shorten(error)}). Save it as xlsx or CSV.") from None


def _rows(sheet: Any, name: Path, max_bytes: int) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, width = [], 1
    for row in sheet.iter_rows(values_only=True):
        rows.append([_spelled(value) for value in row])
        if len(rows) * (width := max(width, len(row))) > max_bytes // 2:
            raise too_large(name, max_bytes)
    return rows


def _spelled(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and re.search(r"\.\d{3}$", repr(value)):
        return f"{value!r}0"  # so that the point cannot pass for a thousands separator
    return "" if value is None else str(value)
