"""A study's runs, read from its store into frames."""

from __future__ import annotations

import json
import math
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sparsemodel import checks
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.studies.store import ADDED_MEASURES, FIGURES, MEASURES, RUNS_OF_STUDY, version_of
from sparsemodel.studies.yardstick import accuracies

PROVEN = ("optimal", "infeasible", "unbounded")
NOT_CONVEX_IN_0_1 = ("DictionaryLearning", "FrameDesign", "SparseApproximation")
"""Release 0.1 stored nothing else to tell convexity by: the description of a run begins with its form."""
SUCCESSES = {"within_tol": "within tol", "proven": "proven", "recovered": "recovered", "best": "near the best"}
"""What a run may have to do to count as solved, and how each reads in a label."""
OBJECTIVE_TOL = 0.01
CHECKPOINT = ("iteration", "seconds", *FIGURES)

_READ = {"key": "p.key", "problem": "p.name", "family": "p.family", "parameters": "p.parameters", "trial": "p.trial"}
_READ |= {"solver": "s.label", "repeat": "r.seed - :seed"}
_MEASURED: tuple[str, ...] = ("status", "stopped", "claimed", "within_tol", "objective", "optimum", "suboptimality")
_MEASURED += FIGURES[1:]
_MEASURED += ("support_f1", "unknowns", "nonzeros", "iterations", "seconds", "cpu_seconds", "iterations_to_proof")
_MEASURED += ("seconds_to_proof", "description", "failure", "message", "metric_errors", "traceback", "environment")
_WHOLE = ("unknowns", "nonzeros", "iterations", "iterations_to_proof", "environment")
_TEXTS = ("stopped", "description", "failure", "message", "metric_errors", "traceback")
_ORDER = "ORDER BY p.position, s.position, r.seed"

Where = Mapping[str, Any] | None


class Measure(NamedTuple):
    """Something that tables and figures can show."""

    column: str
    heading: str
    best: str | None = "min"
    is_cost: bool = False  # if so, it is infinite for a run that has not solved its problem


BUILT_IN = (
    Measure("seconds", "time (s)", is_cost=True),
    Measure("iterations", "iterations", is_cost=True),
    Measure("cpu_seconds", "CPU time (s)", is_cost=True),
    Measure("seconds_to_proof", "time to proof (s)", is_cost=True),
    Measure("iterations_to_proof", "iterations to proof", is_cost=True),
    Measure("objective", "objective", None),
    Measure("suboptimality", "relative error"),
    Measure("gap", "relative gap"),
    Measure("infeasibility", "infeasibility"),
    Measure("nonzeros", "non-zeros", None),
    Measure("recovery_error", "recovery error"),
    Measure("support_f1", "support F1", "max"),
)


def is_reserved(name: str) -> bool:
    """Whether every study has a column of that name."""
    derived = ("excess", "solved", "recovered", "proven", "iteration", "products")
    return name in (*_READ, *_MEASURED, *derived) or name.startswith(("seconds_to_", "iterations_to_"))


def one_of(name: str, value: Any, *known: str) -> None:
    if not isinstance(value, str) or value not in known:
        hint = checks.suggestion(value, known)
        raise InputError(f"{name} cannot be {value!r}.{hint} Use {shorten(', '.join(known), 400)}.")


@dataclass(frozen=True, eq=False)
class Results:
    """What tables and figures are made from."""

    frame: Any
    settings: dict[str, Any]
    solvers: list[str]
    columns: dict[str, str]  # for each parameter, its column of the frame
    success: str  # what the column `solved` means: a key of SUCCESSES
    measures: dict[str, Measure]

    def chosen(self, where: Where) -> Results:
        """With only the runs that have these values in these columns."""
        rows = self.frame
        if not isinstance(where, Mapping | None):
            raise InputError(f"where must be a dict such as {{'solver': ['fista']}}, not {shorten(repr(where))}.")
        for name, wanted in (where or {}).items():
            one_of("A key of where", name, *rows.columns)
            rows = rows[rows[name].isin(wanted if isinstance(wanted, list | tuple | set | range) else [wanted])]
        if where and rows.empty:
            raise InputError(f"No run has {where}. See to_frame() for the values.")
        return replace(self, frame=rows)

    def values(self, name: str, rows: Any) -> Any:
        one_of("measure", name, *self.measures)
        measure = self.measures[name]
        values = rows[measure.column].astype(float)
        return values.where(rows["solved"], math.inf) if measure.is_cost else values

    @property
    def further_measures(self) -> list[str]:
        """Those beyond the time and the certificate that any run has."""
        usual = {measure.column for measure in BUILT_IN} - {"iterations", "cpu_seconds", "recovery_error", "support_f1"}
        return [name for name, m in self.measures.items() if name not in usual and self.frame[m.column].notna().any()]

    @property
    def by_objective(self) -> Any:
        """The runs that are judged by the objective that they reach."""
        f = self.frame
        planted = f["recovery_error"].notna().groupby(f["problem"]).transform("any")
        judged = {"recovered": ~planted, "best": True}.get(self.success, False)
        return f[f["excess"].notna() & judged]

    @cached_property
    def problems_by_objective(self) -> frozenset[str]:
        return frozenset(self.by_objective["problem"])

    def axes(self, family: str) -> list[str]:
        return [self.columns[name] for name in self.settings["axes"][family] if name in self.columns]


def unproven_claims(frame: Any) -> Any:
    """The runs that ended as converged at a point that does not pass the certificate."""
    return frame["claimed"] & ~frame["proven"] & (frame["status"] != "stationary")


def scope(number: int, settings: dict[str, Any]) -> dict[str, int]:
    return {"study": number, "seed": settings["seed"], "repeats": settings["repeats"]}


def _selected(db: sqlite3.Connection, *names: str) -> str:
    """A store of version 1 is read as it is, with nothing in the columns that it lacks."""
    lacking = ADDED_MEASURES if version_of(db) < 2 else {}
    return ", ".join("NULL" if name in lacking else f"r.{name}" for name in names)


def read(db: sqlite3.Connection, number: int, settings: dict[str, Any]) -> Results:
    frame, counts = _frame(db, number, settings)
    solvers = db.execute("SELECT label, exact FROM solvers WHERE study = ? ORDER BY position", [number]).fetchall()
    excess = _excess(frame, frame.pop("start"), _is_convex(db, frame.pop("key"), frame["description"]), settings["tol"])
    frame.insert(frame.columns.get_loc("objective") + 1, "excess", excess)
    success = _judge(frame, settings, has_heuristics=not all(exact for _, exact in solvers))

    measures = {measure.column: measure for measure in BUILT_IN}
    measures |= {name: Measure(name, name, is_cost=True) for name in counts}
    # The fewest is not the best, since a solver may do its work on the entries of A instead.
    measures["products"] = Measure("products", "products with A", None, is_cost=True)
    measures |= {name: Measure(name, name, None) for name in settings["metrics"]}
    texts = frame.pop("parameters")
    parsed = {text: json.loads(text) for text in texts.unique()}
    names = list(dict.fromkeys(name for parameters in parsed.values() for name in parameters))
    # Users name both their parameters and their measures, and the parameter keeps a name that they share.
    for name in {*counts, *settings["metrics"], "optimum"}.intersection(names):
        frame = frame.rename(columns={name: f"measured_{name}"})
        measures |= {name: measures[name]._replace(column=f"measured_{name}")} if name in measures else {}
    columns = {name: f"parameter_{name}" if name in frame else name for name in names}
    for position, (name, column) in enumerate(columns.items(), 2):
        values = {text: _cell(parameters.get(name)) for text, parameters in parsed.items()}
        frame.insert(position, column, [values[text] for text in texts])
    return Results(frame, settings, [label for label, _ in solvers], columns, success, measures)


def _frame(db: sqlite3.Connection, number: int, settings: dict[str, Any]) -> tuple[Any, list[str]]:
    """The stored columns, and the names of those among them that are counts."""
    import pandas as pd

    levels, metrics = accuracies(settings["tol"]), settings["metrics"]
    selected = f"{', '.join(_READ.values())}, {_selected(db, *_MEASURED, 'history', 'arrivals', 'counts', 'metrics')}"
    found = db.execute(f"SELECT {selected} {RUNS_OF_STUDY} {_ORDER}", scope(number, settings))
    rows, counted, scored = [], [], []
    for *row, history, arrivals, counts, scores in found:
        rows.append((*row, *_arrivals(history, arrivals, list(levels.values()))))
        counted.append(_renamed(json.loads(counts or "{}"), metrics))
        scored.append(json.loads(scores or "{}"))
    times, steps = ([f"{cost}_to_{level}" for level in levels] for cost in ("seconds", "iterations"))
    frame = pd.DataFrame(rows, columns=[*_READ, *_MEASURED, "start", *times, *steps])
    real = [name for name in _MEASURED if MEASURES.get(name) == "REAL"]
    frame = frame.astype(dict.fromkeys([*real, "start", *times], float) | dict.fromkeys([*_WHOLE, *steps], "Int64"))
    frame["unknowns"] = frame.groupby("problem")["unknowns"].transform("max")  # a run that was killed could not say
    for name in _TEXTS:
        frame[name] = frame[name].fillna("").astype(str)
    names = list(dict.fromkeys(["products", *(name for counts in counted for name in counts)]))
    further = [pd.DataFrame(own, frame.index, columns, float) for own, columns in ((counted, names), (scored, metrics))]
    place = frame.columns.get_loc("description")
    return pd.concat([frame.iloc[:, :place], *further, frame.iloc[:, place:]], axis=1), names


def _renamed(counts: dict[str, Any], metrics: list[str]) -> dict[str, Any]:
    taken = [name for name in counts if name != "products" and (is_reserved(name) or name in metrics)]
    return {f"count_{name}" if name in taken else name: count for name, count in counts.items()}


def _judge(frame: Any, settings: dict[str, Any], has_heuristics: bool) -> str:
    """Adds the columns that say what each run achieved, and returns which of them counts as solved."""
    planted, excess = frame["recovery_error"].notna(), frame["excess"]
    proven, recovered = frame["status"].isin(PROVEN), frame["recovery_error"] <= settings["recovery_tol"]
    reached = proven | ((frame["within_tol"] == 1) & (frame["status"] != "stationary"))
    near = reached | (excess <= settings["objective_tol"])
    heuristics = planted.any() and has_heuristics
    if excess.notna().any() and not (heuristics and recovered.any()):  # nothing was planted, or noise hides it
        default = "best"
    else:
        default = "recovered" if heuristics else "proven" if reached.equals(proven) else "within_tol"
    success = settings["success"] or default
    meanings = {"within_tol": reached, "proven": proven, "recovered": recovered | (near & ~planted), "best": near}
    solved = meanings[success]
    frame["claimed"], frame["within_tol"] = frame["claimed"] == 1, reached
    for name, column in {"solved": solved, "recovered": recovered, "proven": proven}.items():
        frame.insert(frame.columns.get_loc("within_tol") + 1, name, column)
    return success


def _is_convex(db: sqlite3.Connection, keys: Any, descriptions: Any) -> Any:
    is_recorded = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'convexity'").fetchone()
    recorded = dict(db.execute("SELECT problem, convex FROM convexity")) if is_recorded else {}
    convex = ~descriptions.map(lambda text: text.partition(",")[0]).isin(NOT_CONVEX_IN_0_1)
    return convex.mask(keys.isin(recorded), keys.map(recorded) == 1)


def _excess(frame: Any, start: Any, convex: Any, tol: float) -> Any:
    """How far each run is above the least feasible objective on its problem, relative; NaN if that is convex.

    It is infinite for a run without a feasible point. Where the fit is exact, the objective at zero gives the scale.
    """
    problem = frame["problem"]
    usable = frame["status"].isin(["optimal", "stationary", "feasible"]) & (frame["stopped"] != "error")
    objective = frame["objective"].where(usable)
    best = objective.groupby(problem).transform("min")
    above, scale = objective - best, np.fmax(best.abs(), tol * start.abs().groupby(problem).transform("max"))
    excess = (above / scale).mask((above == 0) | frame["status"].isin(PROVEN), 0.0).fillna(math.inf)
    not_convex = (~convex).groupby(problem).transform("any")
    return excess.where(not_convex & (frame["status"] != "skipped"))


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list) else value


def _arrivals(history: str | None, arrivals: str | None, levels: list[float]) -> list[float | None]:
    """The objective at the start, the seconds to each level of accuracy, and the iterations to each."""
    points, firsts = json.loads(history or "[]"), json.loads(arrivals or "[]")[: len(levels)]
    for iteration, seconds, _, gap, infeasibility, *_ in points if arrivals is None else ():  # in version 1
        error = math.inf if gap is None or infeasibility is None else max(gap, infeasibility)
        firsts += [(iteration, seconds) for level in levels[len(firsts) :] if error <= level]
    firsts += [(None, None)] * (len(levels) - len(firsts))
    return [points[0][2] if points else None, *(first[1] for first in firsts), *(first[0] for first in firsts)]


def histories(
    db: sqlite3.Connection, number: int, settings: dict[str, Any], problem: str | None, before: float = math.inf
) -> Any:
    """Of one problem, or of all `before` a position."""
    import pandas as pd

    query = f"SELECT p.name, s.label, r.seed - :seed, {_selected(db, 'history', 'curves')} {RUNS_OF_STUDY}"
    query += f" AND p.name = coalesce(:name, p.name) AND p.position < :before {_ORDER}"
    rows, further = [], []
    for *run, history, stored in db.execute(query, scope(number, settings) | {"name": problem, "before": before}):
        points, parts = json.loads(history or "[]"), json.loads(stored or "{}")
        curves = parts.get("measures", {}) | _renamed(parts.get("counts", {}), settings["metrics"])
        curves |= parts.get("metrics", {})
        rows += [(*run, *point[: len(CHECKPOINT)]) for point in points]
        further += [{name: curve[i] for name, curve in curves.items()} for i in range(len(points))]
    frame = pd.DataFrame(rows, columns=["problem", "solver", "repeat", *CHECKPOINT])
    return frame.astype(dict.fromkeys(FIGURES, float)).join(pd.DataFrame(further, frame.index, dtype=float))
