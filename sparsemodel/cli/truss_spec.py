"""A truss from its specification in TOML. docs/trusses.md describes the keys."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.cli.toml import read_toml, within
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.truss import geometry
from sparsemodel.forms.truss.domain import ARGUMENTS as DOMAIN
from sparsemodel.forms.truss.domain import Domain
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.grid import Grid
from sparsemodel.forms.truss.layout.form import TrussLayout

MAX_BYTES = 2**24

OF_TRUSS = ("young", "volume", "lam")
OF_LAYOUT = ("tension", "compression", "joint_cost", "self_weight")
STRUCTURES = ("grid", "nodes", "bridge", "cantilever")
TOP = (*OF_TRUSS, *OF_LAYOUT, *DOMAIN, *STRUCTURES, "bars", "supports", "loads", "load_cases")
PLACES = ("at", "node", "from", "to")
TABLES = {
    "grid": ("shape", "spacing", "max_length"),
    "bridge": ("rows", "cols", "piers", "spacing", "max_length"),
    "cantilever": ("rows", "cols", "spacing", "max_length"),
    "supports": (*PLACES, "fixed"),
    "loads": (*PLACES, "force"),
    "load_cases": ("name", "loads"),
}
# Every key that holds numbers: how deep its lists may go, and a value to show.
NUMBERS = {
    "young": (0, "200"),
    "volume": (0, "1.5"),
    "lam": (0, "1e-4"),
    "tension": (0, "250e6"),
    "compression": (0, "150e6"),
    "joint_cost": (0, "0.1"),
    "self_weight": (0, "77e3"),
    "outline": (3, "[[0, 0], [4, 0], [4, 2], [0, 2]]"),
    "holes": (3, "[[[1, 1], [2, 1], [2, 1.5]]]"),
    "nodes": (2, "[[0, 0], [1, 0], [0, 1]]"),
    "bars": (2, "[[0, 1], [1, 2]]"),
    "shape": (1, "[21, 11]"),
    "spacing": (1, "0.5"),
    "max_length": (0, "3"),
    "rows": (0, "6"),
    "cols": (0, "39"),
    "piers": (1, "4"),
    "at": (1, "[2, 0]"),
    "node": (0, "3"),
    "from": (1, "[0, 0]"),
    "to": (1, "[0, 10]"),
    "force": (1, "[0, -1]"),
}


def read_truss(path: Path, max_bytes: int = MAX_BYTES) -> Truss | TrussLayout:
    spec = read_toml(path, max_bytes)
    with within(str(path)):
        return _truss(spec)


def _truss(spec: dict[str, Any]) -> Truss | TrussLayout:
    _check(spec, TOP)
    given = [key for key in STRUCTURES if key in spec]
    if len(given) != 1:
        has = " and ".join(given) or "none"
        raise InputError(f"Give the structure by one of [grid], nodes, [bridge] or [cantilever]. It has {has}.")
    kind, is_layout = given[0], _is_layout(spec)
    settings = {key: spec[key] for key in (*OF_TRUSS, *OF_LAYOUT, *DOMAIN) if key in spec}
    if "bars" in spec and kind != "nodes":
        raise InputError(f"bars goes with nodes, and [{kind}] makes its own. Remove it; max_length limits the bars.")
    if kind in ("bridge", "cantilever"):
        if placed := spec.keys() & {"supports", "loads", "load_cases"}:
            raise InputError(f"[{kind}] brings its own {min(placed)}. To place them yourself, use [grid].")
        if is_layout:
            raise InputError(f"[{kind}] is a stiffest truss, which has no limits, joints or weight. Use [grid].")
        return getattr(Truss, kind)(**_table(spec, kind), **settings)

    form: Any = TrussLayout if is_layout else Truss
    if kind == "grid":
        grid = {"spacing": 1, "max_length": None} | _table(spec, "grid")
        with within("[grid]"):
            _needed(grid, "shape")
        nodes = Grid(**grid, outline=spec.get("outline"), holes=spec.get("holes")).named
        make = partial(form.grid, grid.pop("shape"), **grid)
    else:
        points = geometry.coordinates(spec["nodes"])
        nodes = geometry.Nodes(points, Domain.of(spec.get("outline"), spec.get("holes"), points))
        make = partial(form, points, bars=spec.get("bars"))
    fixed = _supports(nodes, spec)
    if "load_cases" not in spec:
        loads = _loads(nodes, spec)
        return make(fixed, [loads] if is_layout else loads, **settings)
    cases, names = _cases(nodes, spec)
    return make(fixed, cases, case_names=names, **settings)


def _is_layout(spec: dict[str, Any]) -> bool:
    of_truss, of_layout = ([key for key in keys if key in spec] for keys in (OF_TRUSS, (*OF_LAYOUT, "load_cases")))
    if of_truss and of_layout:
        raise InputError(
            f"{of_truss[0]} belongs to the stiffest truss of a given volume, and {of_layout[0]} to the layout of least "
            "volume. Remove one of them."
        )
    return bool(of_layout)


def _supports(nodes: geometry.Nodes, spec: dict[str, Any]) -> Array:
    fixed = np.zeros(nodes.points.shape, bool)
    for where, entry in _entries(spec, "supports"):
        with within(where):
            held = geometry.directions(entry.get("fixed", "pin"), nodes.points.shape[1])
            fixed[_chosen(nodes, "The support", entry)] |= held
    return fixed


def _loads(nodes: geometry.Nodes, table: dict[str, Any], parent: str = "") -> Array:
    forces = np.zeros(nodes.points.shape)
    for where, entry in _entries(table, "loads", parent):
        with within(where):
            force = checks.vector("force", _needed(entry, "force"), nodes.points.shape[1], "axis")
            forces[_chosen(nodes, "The load", entry)] += force
    return forces


def _cases(nodes: geometry.Nodes, spec: dict[str, Any]) -> tuple[list[Array], list[str] | None]:
    """With their names. The loads at the top of the file act in each."""
    always = _loads(nodes, spec) if "loads" in spec else np.zeros(nodes.points.shape)
    cases, names = [], []
    for where, entry in _entries(spec, "load_cases"):
        with within(where):
            if not isinstance(entry.get("name", ""), str):
                raise InputError(f'name is {shorten(repr(entry["name"]))}, but takes text, as in name = "wind".')
            cases.append(always + _loads(nodes, entry, "load_cases."))
        names.append(entry.get("name", ""))
    return cases, names if any(names) else None


def _check(table: dict[str, Any], keys: Sequence[str]) -> None:
    for key, value in table.items():
        if key not in keys:
            homes = [f"[{name}]" for name, own in TABLES.items() if key in own]
            if key in TOP:  # TOML gives a key to the last table above it
                advice = " It belongs at the top of the file, above the first table."
            else:
                advice = f" It belongs under {' or '.join(homes)}." if homes else checks.suggestion(key, keys)
            raise InputError(f"There is no key {shorten(repr(key))} here.{advice} The keys are {', '.join(keys)}.")
        if key in NUMBERS and not _holds_numbers(value, NUMBERS[key][0]):
            raise InputError(
                f"{key} is {shorten(repr(value))}, but takes finite numbers without quotes or units, as in "
                f"{key} = {NUMBERS[key][1]}."
            )


def _holds_numbers(value: Any, depth: int) -> bool:
    if isinstance(value, list):
        return depth > 0 and all(_holds_numbers(entry, depth - 1) for entry in value)
    return (type(value) is int and abs(value) < 2**63) or (type(value) is float and math.isfinite(value))


def _table(spec: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(spec[name], dict):
        raise InputError(f"{name} must be one table. Write [{name}] on a line, and its keys below.")
    with within(f"[{name}]"):
        _check(spec[name], TABLES[name])
    return spec[name]


def _entries(spec: dict[str, Any], name: str, parent: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    entries = spec.get(name, [])
    entries = [entries] if isinstance(entries, dict) else entries
    if not entries or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        below = "[[load_cases.loads]]" if name == "load_cases" else "at = [x, y]"
        raise InputError(
            f"It needs one or more {name}. Write [[{parent}{name}]] on a line for each, and {below} below."
        )
    for number, entry in enumerate(entries, start=1):
        with within(where := f"[[{parent}{name}]] number {number}"):
            _check(entry, TABLES[name])
        yield where, entry


def _needed(table: dict[str, Any], key: str) -> Any:
    if key not in table:
        raise InputError(f"The key {key!r} is missing. Add it, as in {key} = {NUMBERS[key][1]}.")
    return table[key]


def _chosen(nodes: geometry.Nodes, what: str, entry: dict[str, Any]) -> Array | int:
    """The node, or the nodes, that an entry names."""
    keys, dimension = [key for key in PLACES if key in entry], nodes.points.shape[1]
    if keys == ["node"]:
        return nodes.find(what, checks.count("node", entry["node"]))
    if keys not in (["at"], ["from", "to"]):
        has = " and ".join(keys) or "none"
        raise InputError(f"Give its place by at, by node, or by from and to. It has {has}.")
    corners = [checks.vector(key, entry[key], dimension, "axis") for key in keys]
    return nodes.find(what, corners[0]) if keys == ["at"] else nodes.between(what, *corners)
