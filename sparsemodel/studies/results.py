"""A study's runs, read from its store into frames."""

from __future__ import annotations

import json
import math
import sqlite3
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel.studies.store import RUNS_OF_STUDY

PROVEN = ("optimal", "infeasible", "unbounded")
NOT_CONVEX_IN_0_1 = ("DictionaryLearning", "FrameDesign", "SparseApproximation")
"""Release 0.1 stored nothing else to tell convexity by: the description of a run begins with its form."""
SUCCESSES = {"proven": "proven", "recovered": "recovered", "best": "near the best"}  # and how each reads in a label
OBJECTIVE_TOL = 0.01
FIGURES = ("objective", "gap", "infeasibility", "recovery_error")
CHECKPOINT = ("iteration", "seconds", *FIGURES)

_READ = {"key": "p.key", "problem": "p.name", "family": "p.family", "parameters": "p.parameters", "trial": "p.trial"}
_READ |= {"solver": "s.label", "repeat": "r.seed - :seed"}
_READ |= {
    name: f"r.{name}"
    for name in ("status", "stopped", "claimed", *FIGURES, "unknowns", "nonzeros", "iterations", "seconds")
}
_READ |= {name: f"r.{name}" for name in ("description", "failure", "message", "traceback", "environment", "history")}
_ORDER = "ORDER BY p.position, s.position, r.seed"


@dataclass(frozen=True, eq=False)
class Results:
    """What tables and figures are made from."""

    frame: Any
    settings: dict[str, Any]
    solvers: list[str]
    columns: dict[str, str]  # for each parameter, its column of the frame
    success: str  # what the column `solved` means: a key of SUCCESSES

    @property
    def by_objective(self) -> Any:
        """The runs that are judged by the objective that they reach."""
        f = self.frame
        planted = f["recovery_error"].notna().groupby(f["problem"]).transform("any")
        judged = {"proven": False, "recovered": ~planted, "best": True}[self.success]
        return f[f["excess"].notna() & judged]

    def axes(self, family: str) -> list[str]:
        return [self.columns[name] for name in self.settings["axes"][family] if name in self.columns]


def unproven_claims(frame: Any) -> Any:
    """The runs that ended as converged at a point that does not pass the certificate."""
    return frame["claimed"] & ~frame["proven"] & (frame["status"] != "stationary")


def accuracies(tol: float) -> dict[str, float]:
    """The powers of ten from 0.1 down to tol, by the name of their column."""
    return {f"seconds_to_1e-{d}": float(f"1e-{d}") for d in range(1, 17) if float(f"1e-{d}") >= tol}


def scope(number: int, settings: dict[str, Any]) -> dict[str, int]:
    return {"study": number, "seed": settings["seed"], "repeats": settings["repeats"]}


def read(db: sqlite3.Connection, number: int, settings: dict[str, Any]) -> Results:
    import pandas as pd

    levels = accuracies(settings["tol"])
    found = db.execute(f"SELECT {', '.join(_READ.values())} {RUNS_OF_STUDY} {_ORDER}", scope(number, settings))
    rows = [(*row, *_from_history(history, list(levels.values()))) for *row, history in found]
    frame = pd.DataFrame(rows, columns=[*list(_READ)[:-1], "start", *levels])
    frame = frame.astype(dict.fromkeys([*FIGURES, "seconds", "start", *levels], float))
    frame = frame.astype(dict.fromkeys(["unknowns", "nonzeros", "iterations", "environment"], "Int64"))
    frame["unknowns"] = frame.groupby("problem")["unknowns"].transform("max")  # a run that was killed could not say
    for name in ("stopped", "description", "failure", "message", "traceback"):
        frame[name] = frame[name].fillna("").astype(str)

    solvers = db.execute("SELECT label, exact FROM solvers WHERE study = ? ORDER BY position", [number]).fetchall()
    excess = _excess(frame, frame.pop("start"), _is_convex(db, frame.pop("key"), frame["description"]), settings["tol"])
    planted = frame["recovery_error"].notna()
    frame.insert(frame.columns.get_loc("objective") + 1, "excess", excess)
    proven, recovered = frame["status"].isin(PROVEN), frame["recovery_error"] <= settings["recovery_tol"]
    near = proven | (excess <= settings["objective_tol"])
    heuristics = planted.any() and not all(exact for _, exact in solvers)
    if excess.notna().any() and not (heuristics and recovered.any()):  # nothing was planted, or noise hides it
        success = settings["success"] or "best"
    else:
        success = settings["success"] or ("recovered" if heuristics else "proven")
    solved = {"proven": proven, "recovered": recovered | (near & ~planted), "best": near}[success]
    frame["claimed"] = frame["claimed"] == 1
    for name, column in {"solved": solved, "recovered": recovered, "proven": proven}.items():
        frame.insert(frame.columns.get_loc("claimed") + 1, name, column)

    parsed = {text: json.loads(text) for text in frame["parameters"].unique()}
    names = list(dict.fromkeys(name for parameters in parsed.values() for name in parameters))
    columns = {name: f"parameter_{name}" if name in frame and name != "parameters" else name for name in names}
    texts = frame.pop("parameters")
    for position, (name, column) in enumerate(columns.items(), 2):
        values = {text: _cell(parameters.get(name)) for text, parameters in parsed.items()}
        frame.insert(position, column, [values[text] for text in texts])
    return Results(frame, settings, [label for label, _ in solvers], columns, success)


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


def _from_history(history: str | None, levels: list[float]) -> list[float | None]:
    """The objective at the start, and the seconds to each level of accuracy."""
    points, times = json.loads(history or "[]"), list[float]()
    for _, seconds, _, gap, infeasibility, *_ in points:
        error = math.inf if gap is None or infeasibility is None else max(gap, infeasibility)
        while len(times) < len(levels) and error <= levels[len(times)]:
            times.append(seconds)
    return [points[0][2] if points else None, *times, *[math.nan] * (len(levels) - len(times))]


def histories(db: sqlite3.Connection, number: int, settings: dict[str, Any], problem: str | None) -> Any:
    import pandas as pd

    query = f"SELECT p.name, s.label, r.seed - :seed, r.history {RUNS_OF_STUDY} AND p.name = coalesce(:name, p.name)"
    found = db.execute(f"{query} {_ORDER}", scope(number, settings) | {"name": problem})
    rows = [(*run, *point[: len(CHECKPOINT)]) for *run, history in found for point in json.loads(history or "[]")]
    return pd.DataFrame(rows, columns=["problem", "solver", "repeat", *CHECKPOINT]).astype(
        dict.fromkeys(FIGURES, float)
    )
