"""Linear and quadratic programs from MPS and QPS files, fixed or free."""

from __future__ import annotations

import io
import math
import re
from array import array
from collections.abc import Callable, Container
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, warn
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.io.files import MAX_BYTES, as_path, decoded

INFINITE = 1e20  # a bound or a right-hand side this large means that there is none
LONGEST_LINE = 10_000
OBJECTIVE, IGNORED = -1, -2  # the numbers of the rows of type N

QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False, "MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION"}
SECTIONS = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA", *QUADRATIC, *WITH_ARGUMENT}
UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
DISCRETE_BOUNDS = {"BV": "binary", "LI": "integer", "UI": "integer", "SC": "semi-continuous", "SI": "semi-integer"}
NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})( .*)?")


class Malformed(Exception):
    """What is wrong with the line being read, or with `line`."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        self.cause, self.line = cause, line


def read_mps(path: str | Path, *, max_bytes: int = MAX_BYTES) -> QP:
    """The `LP` or `QP` in an MPS or QPS file, fixed or free, plain or gzipped, with the names of its rows and columns.

    A file that unpacks to more than `max_bytes` is refused, and so is one with integer variables.
    """
    path = as_path(path)
    (text, guessed), faults = decoded(path, max_bytes), []
    # Fields are told apart by blanks or, if that fails because names hold blanks, by position.
    for fixed in (False, True):
        reader = _Reader(fixed)
        try:
            reader.read(text)
            problem = reader.problem()
        except Malformed as fault:
            faults.append((reader.line, fault))
            continue
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        for note in reader.notes.values():
            warn(f"{path}, {note}")
        if guessed and not all(name.isascii() for name in (*reader.rows, *reader.columns)):
            warn(f"{path} is not in UTF-8, so its names are read as Latin-1. If they look wrong, save it as UTF-8.")
        return problem
    reached, worst = max(faults, key=lambda pair: pair[0])
    raise InputError(f"{path}, line {worst.line or max(reached, 1)}: {worst.cause}")


def is_named_mps(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith((".mps", ".qps"))


def _number(word: str, finite: bool = True) -> float:
    if not NUMBER.fullmatch(word):
        hint = "Write decimals with a point." if "," in word else "Check the line for a missing or an extra field."
        raise Malformed(f"{shorten(word, 30)!r} is not a number. {hint}")
    value = float(word.lower().replace("d", "e"))
    if finite and not math.isfinite(value):
        raise Malformed(f"the coefficient {shorten(word, 30)} is not finite. Only bounds may be infinite.")
    return value if finite or abs(value) < INFINITE else math.copysign(math.inf, value)


class _Entries:
    """The entries of a matrix as they are read, each with its line."""

    def __init__(self) -> None:
        self.places, self.values = array("q"), array("d")

    def add(self, row: int, column: int, line: int, value: float) -> None:
        self.places.extend((row, column, line))
        self.values.append(value)

    def arrays(self, twice: str) -> tuple[Array, Array, Array, Array]:
        """Rows, columns, lines and values."""
        rows, columns, lines = np.array(self.places, dtype=np.int64).reshape(-1, 3).T
        order = np.lexsort((rows, columns))
        for k in np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0))[:1]:
            raise Malformed(f"this entry was already given on line {lines[order[k]]}. {twice}", lines[order[k + 1]])
        return rows, columns, lines, np.array(self.values)


class _Reader:
    def __init__(self, fixed: bool) -> None:
        self.fixed, self.line, self.section = fixed, 0, ""
        self.seen: set[str] = set()
        self.notes: dict[str, str] = {}
        self.maximize = False
        self.objective: str | None = None
        self.open_marker: int | None = None  # its line
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.sets: dict[str, str] = {}
        self.linear, self.quadratic = _Entries(), _Entries()
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.negative_uppers: dict[int, int] = {}  # column to line

    def read(self, text: str) -> None:
        handlers: dict[str, Callable[[list[str]], None]] = {
            "ROWS": self._row,
            "COLUMNS": self._column,
            "BOUNDS": self._bound,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("RHS", "RANGES"), self._side),
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(QUADRATIC, self._product),
        }
        for self.line, line in enumerate(io.StringIO(text, newline=None), 1):
            if not self.seen and line.strip().upper() == "*SENSE:MAXIMIZE":
                self.maximize = True
                self.notes["SENSE"] = f"line {self.line}: the objective is maximised, as this comment of PuLP's says."
            if line[0] == "*" or line.isspace():
                continue
            if len(line) > LONGEST_LINE:
                raise Malformed(f"the line is longer than {LONGEST_LINE:,} characters. Check that this is an MPS file.")
            words = line.split()
            if (words[0][0] == "*" and words[0] not in self.columns and len(words) not in (3, 5)) or words[0] == "*":
                continue
            if (len(words) == 1 or not line[0].isspace()) and self._header(words):
                continue
            if self.section in handlers:
                handlers[self.section](self._fields(line) if self.fixed and self.section[:3] != "OBJ" else words)
            elif self.section != "ENDATA":
                raise Malformed(f"{shorten(line, 40)!r} stands before ROWS. Check that this is an MPS or QPS file.")
        if self.section != "ENDATA":
            state = "ends without ENDATA, so it may be cut off" if self.seen else "is empty"
            raise Malformed(f"the file {state}. Get a whole copy.")

    def _header(self, words: list[str]) -> bool:
        """Whether the line opens a section. In free format, data may begin in the first column too."""
        word, is_data = words[0].upper(), self.section in ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *QUADRATIC)
        if word in UNSUPPORTED and words[0] not in self.columns:
            raise Malformed(f"{word} states {UNSUPPORTED[word]}, which an LP or QP cannot have. Use CVXPY for those.")
        if word not in SECTIONS or (len(words) > 1 + (word in WITH_ARGUMENT) and is_data):
            if len(words) == 1 and is_data:
                raise Malformed(
                    f"{shorten(words[0], 40)!r} is neither a section nor a whole line of {self.section}. "
                    "Check its spelling, and that the file is not cut off."
                )
            return False
        if word in QUADRATIC and self.seen.intersection(QUADRATIC):
            raise Malformed(f"{word} is a second section for the quadratic objective. Keep one.")
        if word == "QSECTION" and words[1:] not in ([], [self.objective]):
            raise Malformed("QSECTION states a quadratic constraint, which a QP cannot have. Use CVXPY for those.")
        if word in ("ROWS", "COLUMNS") and "ENDATA" in self.seen:
            raise Malformed("a second problem follows ENDATA. Keep one problem in each file.")
        self.section = word
        self.seen.add(word)
        if word.startswith("OBJ") and len(words) > 1:
            (self._objective_name if word == "OBJNAME" else self._sense)(words[1:])
        return True

    def _fields(self, line: str) -> list[str]:
        """The fields of a line in fixed format. A set without a name is left out, as in free format."""
        match = FIXED_FIELDS.fullmatch(line.rstrip().ljust(61))
        if match is None:
            raise Malformed("the fields are not in the columns of the fixed format, which names with blanks need.")
        # What follows the last field is a remark or a card's number, unless it reads as one more entry.
        rest = (match[7] or "").split()
        if len(rest) > 1 and (rest[0] in self.rows or rest[0] in self.columns):
            raise Malformed("the line holds a third entry, and the format allows two. Give it a line of its own.")
        return [field.strip() for field in match.groups()[:6] if not field.isspace()]

    def _require(self, words: list[str], counts: Container[int], layout: str) -> list[str]:
        """The fields without a comment, which begins with $."""
        for k in range(2, len(words)):
            if words[k][0] == "$" and words[k] not in self.rows and words[k] not in self.columns:
                words = words[:k]
                break
        if len(words) not in counts:
            raise Malformed(f"a line of {self.section} holds {layout}, but this one has {len(words)} fields.")
        return words

    def _find(self, names: dict[str, int], name: str) -> int:
        if name not in names:
            kind, section = ("row", "ROWS") if names is self.rows else ("column", "COLUMNS")
            raise Malformed(f"the {kind} {shorten(name, 40)!r} is not in {section}. Declare it, or correct its name.")
        return names[name]

    def _sense(self, words: list[str]) -> None:
        if len(words) != 1 or words[0].upper() not in SENSES:
            raise Malformed(f"OBJSENSE is {shorten(' '.join(words), 30)!r}. It must be MAX or MIN.")
        self.maximize = SENSES[words[0].upper()]
        self.notes.pop("SENSE", None)

    def _objective_name(self, words: list[str]) -> None:
        if self.objective not in (None, " ".join(words)):
            raise Malformed("OBJNAME comes after another objective was found. Put it before ROWS.")
        self.objective = " ".join(words)

    def _row(self, words: list[str]) -> None:
        kind, name = self._require(words, (2,), "a type and a name")
        if kind.upper() not in ("N", "L", "G", "E"):
            raise Malformed(f"{shorten(kind, 20)!r} is not a type of row. The types are N, L, G and E.")
        if name in self.rows:
            raise Malformed(f"the row {shorten(name, 40)!r} is declared twice. Rename one.")
        if kind.upper() != "N":
            self.rows[name] = len(self.kinds)
            self.kinds.append(kind.upper())
        elif self.objective in (None, name):
            self.rows[name], self.objective = OBJECTIVE, name
        else:
            self.rows[name] = IGNORED

    def _column(self, words: list[str]) -> None:
        if len(words) > 2 and (marker := words[-1].strip("'\"").upper()) in ("INTORG", "INTEND", "SOSORG", "SOSEND"):
            self.open_marker = self.line if marker.endswith("ORG") else None
            return
        if self.open_marker is not None:
            raise Malformed(
                "this marker declares integer variables, which an LP or QP cannot have. For the continuous "
                "relaxation, delete the MARKER lines.",
                self.open_marker,
            )
        words = self._require(words, (3, 5), "a column and one or two pairs of a row and a number")
        column = self.columns.setdefault(words[0], len(self.columns))
        for k in range(1, len(words), 2):
            row, value = self._find(self.rows, words[k]), _number(words[k + 1])
            if row != IGNORED:
                self.linear.add(row, column, self.line, value)

    def _is_in_use(self, name: str) -> bool:
        """A file may hold several sets of right-hand sides, ranges or bounds. The first one counts."""
        first = self.sets.setdefault(self.section, name)
        if name != first:
            note = f"line {self.line}: {self.section} has several sets. Only the first, {shorten(first)!r}, is used."
            self.notes.setdefault(self.section, note)
        return name == first

    def _side(self, words: list[str]) -> None:
        words = self._require(words, (2, 3, 4, 5), "a set and one or two pairs of a row and a number")
        named, values = len(words) % 2, self.sides[self.section]
        for k in range(named, len(words), 2):
            row = self._find(self.rows, words[k])
            value = _number(words[k + 1], finite=row == OBJECTIVE)
            if row == IGNORED or (named and not self._is_in_use(words[0])):
                continue
            if values.setdefault(row, value) != value:
                raise Malformed(f"the row {shorten(words[k], 40)!r} has two values in {self.section}. Keep one.")
            if math.isinf(value) and self.section == "RHS" and self.kinds[row] != ("L" if value > 0 else "G"):
                raise Malformed(f"no point can meet the right-hand side {words[k + 1]}, which stands for infinity.")

    def _bound(self, words: list[str]) -> None:
        kind, *words = self._require(words, (2, 3, 4), "a type, a set, a column and a number")
        kind = kind.upper()
        if kind in DISCRETE_BOUNDS:
            raise Malformed(
                f"the bound type {kind} declares a {DISCRETE_BOUNDS[kind]} variable, which an LP or QP cannot have. "
                "For the continuous relaxation, use LO and UP."
            )
        if kind not in ("UP", "LO", "FX", "FR", "MI", "PL"):
            raise Malformed(f"{shorten(kind, 20)!r} is not a type of bound. The types are UP, LO, FX, FR, MI and PL.")
        value = math.nan
        ends_in_number = len(words) == 3 or (words[0] in self.columns and words[-1] not in self.columns)
        if kind in ("UP", "LO", "FX") or ends_in_number:
            if len(words) == 1:
                raise Malformed(f"the bound {kind} needs a column and a number.")
            value = _number(words.pop(), finite=False)  # some writers give a number even where none is needed
        if len(words) == 2 and not self._is_in_use(words[0]):
            return
        if words[-1] not in self.columns:
            note = (
                f"line {self.line}: {shorten(words[-1], 40)!r} is not in COLUMNS, and is read as a variable in no row."
            )
            self.notes.setdefault("unused", f"{note} If the name is misspelt, correct it.")
        column = self.columns.setdefault(words[-1], len(self.columns))
        if math.isinf(value) and kind in ("FX", "LO" if value > 0 else "UP"):
            raise Malformed(f"no point can meet the bound {kind} {value}. Correct its type or its sign.")
        if kind in ("LO", "FX", "FR", "MI"):
            self.lower[column] = value if kind in ("LO", "FX") else -math.inf
        if kind in ("UP", "FX", "FR", "PL"):
            self.upper[column] = value if kind in ("UP", "FX") else math.inf
        if kind == "UP" and value < 0:
            self.negative_uppers[column] = self.line

    def _product(self, words: list[str]) -> None:
        words = self._require(words, (3, 5), "two columns and a number")
        for k in range(1, len(words), 2):
            pair = self._find(self.columns, words[0]), self._find(self.columns, words[k])
            i, j = pair if self.section == "QMATRIX" else sorted(pair)
            self.quadratic.add(i, j, self.line, _number(words[k + 1]))

    def problem(self) -> QP:
        if not self.columns:
            raise Malformed("the file has no COLUMNS, so its problem has no variables.")
        if self.objective is not None and self.rows.get(self.objective) != OBJECTIVE:
            raise Malformed(f"OBJNAME names {shorten(self.objective, 40)!r}, which is no row of type N.")
        m, n = len(self.kinds), len(self.columns)
        rows, columns, _, values = self.linear.arrays("Keep one, or add them up.")
        costs = rows == OBJECTIVE
        c = np.bincount(columns[costs], values[costs], n).astype(float)
        A = sp.csr_array((values[~costs], (rows[~costs], columns[~costs])), shape=(m, n))
        low, high = self._row_limits()
        ub, eq = np.flatnonzero(low != high), np.flatnonzero(low == high)
        names = [name for name, row in self.rows.items() if row >= 0]
        data = (c, A[ub], high[ub], A[eq], high[eq], self._bounds())
        keywords: dict[str, Any] = {
            "b_lb": low[ub],
            "constant": 0.0 - self.sides["RHS"].get(OBJECTIVE, 0.0),
            "maximize": self.maximize,
            "column_names": list(self.columns),
            "row_names": [names[i] for i in (*ub, *eq)],
        }
        return QP(self._hessian(), *data, **keywords) if any(self.quadratic.values) else LP(*data, **keywords)

    def _row_limits(self) -> tuple[Array, Array]:
        low, high = np.empty((2, len(self.kinds)))
        for i, kind in enumerate(self.kinds):
            side, width = self.sides["RHS"].get(i, 0.0), self.sides["RANGES"].get(i, 0.0 if kind == "E" else math.inf)
            upward = kind == "G" or (kind == "E" and width > 0)
            other = math.inf if upward else -math.inf
            if math.isfinite(side) and math.isfinite(width):
                other = side + math.copysign(width, other)
            low[i], high[i] = (side, other) if upward else (other, side)
        return low, high

    def _bounds(self) -> Array:
        bounds = np.tile([0.0, math.inf], (len(self.columns), 1))
        released = [j for j in self.negative_uppers if j not in self.lower and self.upper[j] < 0]
        if released:
            self.notes["UP"] = (
                f"line {self.negative_uppers[released[0]]}: a negative upper bound has no lower bound with it, so the "
                "lower bound is taken as -infinity. Some readers keep 0: add an MI or LO line to say which you mean."
            )
        bounds[released, 0] = -math.inf
        bounds[list(self.lower), 0], bounds[list(self.upper), 1] = list(self.lower.values()), list(self.upper.values())
        return bounds

    def _hessian(self) -> Any:
        whole, n = "QMATRIX" in self.seen, len(self.columns)
        twice = (
            "Keep one." if whole else "QUADOBJ lists one triangle of the matrix; for both, name the section QMATRIX."
        )
        rows, columns, lines, values = self.quadratic.arrays(twice)
        P = sp.csr_array((values, (rows, columns)), shape=(n, n))
        if not whole:
            return P + sp.triu(P, 1).T
        mirrored = P[columns, rows]
        for k in np.flatnonzero((mirrored == 0) & (values != 0))[:1]:
            cause = "QMATRIX lists both triangles, but this entry has no mirror image. For one, name it QUADOBJ."
            raise Malformed(cause, lines[k])
        return P
