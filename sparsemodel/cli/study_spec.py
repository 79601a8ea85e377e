"""The arguments of `compare`, from a TOML file. docs/studies.md describes the keys."""

import glob
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sparsemodel import checks
from sparsemodel.cli.programs import forms_named
from sparsemodel.cli.toml import read_toml, within
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.foreign.program import external
from sparsemodel.solving.listing import default_label
from sparsemodel.studies.families import Family

MAX_BYTES = 2**22

NUMBERS: tuple[str, ...] = ("jobs", "time_limit", "tol", "max_iter", "repeats", "seed", "threads", "memory_limit")
NUMBERS += ("recovery_tol", "objective_tol")
WORDS = ("title", "success", "store")
TOP = ("problems", "solvers", "curves", *NUMBERS, *WORDS)
SWITCHES = ("sparse", "exact", "stochastic")
PROGRAM = ("solves", "format", "handles", "accuracy", "hard_limit", *SWITCHES)


def read_study(path: Path) -> dict[str, Any]:
    """Files are found from the folder of the TOML file, and the store is by default beside it."""
    spec = read_toml(path, MAX_BYTES)
    with within(str(path)):
        _check(spec, TOP)
        for key in spec.keys() & WORDS:
            _text(spec, key)
        for key in spec.keys() & NUMBERS:
            if isinstance(spec[key], bool) or not isinstance(spec[key], int | float):
                raise InputError(f"{key} must be a number, without quotes, not {shorten(repr(spec[key]))}.")
        _require_switches(spec, ["curves"])
        problems: dict[str, Any] = {}
        entries = _listed(spec, "problems", '[[problems]] with family = "sensing" or file = "a.mps"')
        for number, entry in enumerate(entries, 1):
            with within(f"entry {number} of problems"):
                for name, problem in _problems(entry, path.parent):
                    problems[name if name not in problems else f"{name} ({len(problems) + 1})"] = problem
        solvers: dict[str, Any] = {}
        commands: dict[str, Any] = {}
        for number, entry in enumerate(_listed(spec, "solvers", 'solvers = ["fista", "ipm"] above the first table'), 1):
            with within(f"entry {number} of solvers"):
                label, solver = _solver(entry, path.parent)
                if solvers.setdefault(label, solver) is not solver:
                    raise InputError(f"{label!r} is listed twice. Remove one, or give each its own label.")
                program = {key: entry.get(key) for key in ("command", *PROGRAM)} if isinstance(entry, dict) else None
                if program and program["command"] and commands.setdefault(solver[0], program) != program:
                    raise InputError(f"The name {solver[0]!r} has another command already. Give each its own name.")
    store = path.parent / spec["store"] if "store" in spec else path.with_suffix(".db")
    return spec | {"problems": problems, "solvers": solvers, "store": store}


def _check(table: dict[str, Any], keys: Collection[str]) -> None:
    for key in table:
        if key not in keys:
            advice = " It belongs at the top of the file, above the first table." if key in TOP else ""
            hint = advice or checks.suggestion(key, keys)
            raise InputError(f"There is no key {shorten(repr(key))} here.{hint} The keys are {', '.join(keys)}.")


def _text(table: dict[str, Any], key: str) -> str:
    if not isinstance(table[key], str) or not table[key].strip() or "\0" in table[key]:
        raise InputError(f"{key} must be some text in quotes, not {shorten(repr(table[key]))}.")
    return table[key]


def _require_switches(table: dict[str, Any], keys: Collection[str]) -> None:
    for key in table.keys() & keys:
        if not isinstance(table[key], bool):
            raise InputError(f"{key} must be true or false, without quotes, not {shorten(repr(table[key]))}.")


def _listed(spec: dict[str, Any], key: str, example: str) -> list[Any]:
    if not spec.get(key):
        raise InputError(f"It lists no {key}. Write {example}.")
    return spec[key] if isinstance(spec[key], list) else [spec[key]]


def _problems(entry: Any, folder: Path) -> list[tuple[str, Any]]:
    table = dict(entry) if isinstance(entry, dict) else {"file": entry}
    name = _text(table, "name") if "name" in table else None
    if "family" in table:
        _check({key: 0 for key in table if key in TOP and key != "seed"}, ["family", "name", "trials", "seed"])
        family = Family(table.pop("family"), **table)
        return [(family.name, family)]
    _check(table, ["file", "family", "name"])
    if "file" not in table:
        raise InputError('It needs family = "..." or file = "...".')
    pattern = _text(table, "file")
    matches = [pattern] if (folder / pattern).exists() else sorted(glob.glob(pattern, root_dir=folder))
    if not matches:
        raise InputError(f"No file is named {shorten(repr(pattern), 200)} in {folder.absolute()}. Check the name.")
    return [(name if name and len(matches) == 1 else Path(match).name, folder / match) for match in matches]


def _solver(entry: Any, folder: Path) -> tuple[str, tuple[str, dict[str, Any]]]:
    table = entry if isinstance(entry, dict) else {"name": entry}
    _check(table, ["name", "label", "options", "command", *(PROGRAM if "command" in table else ())])
    if "name" not in table:
        raise InputError('It needs the solver\'s name, as in name = "fista".')
    name, options = _text(table, "name").strip(), table.get("options", {})
    if not isinstance(options, dict):
        raise InputError(f"options must be a table, such as {{ restart = false }}, not {shorten(repr(options))}.")
    if "command" in table:
        _register(name, table, folder)
    return _text(table, "label") if "label" in table else default_label(name, options), (name, options)


def _register(name: str, table: dict[str, Any], folder: Path) -> None:
    if "solves" not in table:
        raise InputError('A command needs the name of the problem that it takes, as in solves = "Lasso".')
    _require_switches(table, SWITCHES)
    declared = {key: table[key] for key in table.keys() & PROGRAM if key != "solves"}
    forms = forms_named(table["solves"] if isinstance(table["solves"], list) else [table["solves"]])
    external(name, table["command"], solves=forms, folder=folder, **declared)
