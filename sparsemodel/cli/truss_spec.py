"""A truss from its specification in TOML. docs/trusses.md describes the keys."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.cli.toml import read_toml, within
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.truss import geometry
from sparsemodel.forms.truss.form import Truss

MAX_BYTES = 2**24

SETTINGS = ("young", "volume", "lam")
STRUCTURES = ("grid", "nodes", "bridge", "cantilever")
TOP = (*SETTINGS, *STRUCTURES, "bars", "supports", "loads")
PLACES = ("at", "node", "from", "to")
TABLES = {
    "grid": ("shape", "spacing", "max_length"),
    "bridge": ("rows", "cols", "piers", "spacing", "max_length"),
    "cantilever": ("rows", "cols", "spacing", "max_length"),
    "supports": (*PLACES, "fixed"),
    "loads": (*PLACES, "force"),
}
# Every key that holds numbers: how deep its lists may go, and a value to show.
NUMBERS = {
    "young": (0, "200"),
    "volume": (0, "1.5"),
    "lam": (0, "1e-4"),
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


def read_truss(path: Path, max_bytes: int = MAX_BYTES) -> Truss:
    spec = read_toml(path, max_bytes)
    with within(str(path)):
        return _truss(spec)


def _truss(spec: dict[str, Any]) -> Truss:
    _check(spec, TOP)
    given = [key for key in STRUCTURES if key in spec]
    if len(given) != 1:
        has = " and ".join(given) or "none"
        raise InputError(f"Give the structure by one of [grid], nodes, [bridge] or [cantilever]. It has {has}.")
    kind, settings = given[0], {key: spec[key] for key in SETTINGS if key in spec}
    if "bars" in spec and kind != "nodes":
        raise InputError(f"bars goes with nodes, and [{kind}] makes its own. Remove it; max_length limits the bars.")
    if kind in ("bridge", "cantilever"):
        for key in sorted(spec.keys() & {"supports", "loads"}):
            raise InputError(f"[{kind}] brings its own {key}. To place them yourself, use [grid].")
        return getattr(Truss, kind)(**_table(spec, kind), **settings)

    if kind == "grid":
        grid = _table(spec, "grid")
        with within("[grid]"):
            points, bars = geometry.grid(_needed(grid, "shape"), grid.get("spacing", 1), grid.get("max_length"))
    else:
        points, bars = spec["nodes"], spec.get("bars")
    nodes = geometry.Nodes(points := geometry.coordinates(points))
    fixed, forces = np.zeros(points.shape, bool), np.zeros(points.shape)
    for where, entry in _entries(spec, "supports"):
        with within(where):
            held = geometry.directions(entry.get("fixed", "pin"), points.shape[1])
            fixed[_chosen(nodes, "The support", entry)] |= held
    for where, entry in _entries(spec, "loads"):
        with within(where):
            force = checks.vector("force", _needed(entry, "force"), points.shape[1], "axis")
            forces[_chosen(nodes, "The load", entry)] += force
    return Truss(points, fixed, forces, bars, **settings)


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


def _entries(spec: dict[str, Any], name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    entries = spec.get(name, [])
    entries = [entries] if isinstance(entries, dict) else entries
    if not entries or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"It needs one or more {name}. Write [[{name}]] on a line for each, and at = [x, y] below.")
    for number, entry in enumerate(entries, start=1):
        with within(where := f"[[{name}]] number {number}"):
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
