"""A study as one HTML page, with its figures inside it as SVG."""

from __future__ import annotations

import base64
import io
import json
import warnings
from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files
from typing import Any

from sparsemodel.display import duration
from sparsemodel.studies import figures, sketches, style, tables
from sparsemodel.studies.results import Results, histories, unproven_claims
from sparsemodel.studies.sheet import text

MOST_FAMILIES = 12  # that get figures of their own
MOST_CONVERGENCE = 2  # problems that get large ones
MOST_SKETCHES = 10_000  # problems, at about 5 kB each
MOST_ROWS = 200  # of a table
MOST_SLICES = 4  # values of a second parameter up to which each gets its own figure
NOTICEABLE = 1.1  # a ratio of times below which two solvers are level


def page(study: Any) -> str:
    import jinja2

    found = study._results()
    f = found.frame
    trouble = f[(f["failure"] != "") | (f["status"] == "skipped") | unproven_claims(f)]
    kinds = trouble.assign(kind=trouble["failure"].where(trouble["failure"] != "", trouble["status"]))
    solvers = study._query("SELECT label, name, options, exact FROM solvers WHERE study = :study ORDER BY position")
    with study._store.reading() as db:
        history = histories(db, study.number, study.settings, None, MOST_SKETCHES)
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            study=study,
            settings=study.settings,
            success=found.success,
            lead=_lead(found) if len(f) else "",
            runs=len(f),
            problems=f["problem"].nunique(),
            missing=study.missing,
            failure_seconds=text(tables.failure_seconds(found)),
            tables=_tables(found),
            by_objective=len(found.by_objective),
            tried=int((f["status"] != "skipped").sum()),
            without_optimum=f["problem"][f["suboptimality"].isna().groupby(f["problem"]).transform("all")].nunique(),
            sections=_Figures(study, found).sections() if len(f) else {},
            sketches=list(sketches.sketches(found, history)),
            canvas=sketches,
            pens=[
                (style.COLOURS[i % len(style.COLOURS)], style.DASHES[i % len(style.DASHES)])
                for i in range(len(solvers))
            ],
            trouble=[(len(runs), runs.iloc[0]) for _, runs in kinds.groupby(["solver", "kind"], sort=False)],
            failed_metrics=f[f["metric_errors"] != ""],
            solvers=[(label, name, json.loads(options), exact) for label, name, options, exact in solvers],
            environments=study.environments,
            most_rows=MOST_ROWS,
            most_sketches=MOST_SKETCHES,
        )
    )


def _lead(found: Results) -> str:
    """The result, in a sentence or two."""
    first, *others = tables.ranking(found, tables.TableOptions()).frame.head(2).to_dict("records")
    if not first["solved"]:
        return "No run solved its problem."
    lead = f"{first['solver']} solved {first['solved']:,} of {first['runs']:,}"
    lead += f", in a median of {duration(first['median seconds'])}."
    for second in others:
        if second["solved"] * first["runs"] < first["solved"] * second["runs"]:
            return f"{lead} The next, {second['solver']}, solved {second['solved']:,} of {second['runs']:,}."
        factor = (second["mean seconds"] + tables.SHIFT) / (first["mean seconds"] + tables.SHIFT)
        how = f"{factor:.2g} times as long" if factor < 10 else f"{factor:.0f} times as long"
        is_level = 1 / NOTICEABLE < factor < NOTICEABLE
        return f"{lead} The next, {second['solver']}, solved as many, and by the shifted mean took " + (
            "about as long." if is_level else f"{how}."
        )
    return lead


def _tables(found: Results) -> dict[str, Any]:
    """Those that show something."""
    shown: dict[str, Any] = {}
    requests = {kind: (kind, "seconds") for kind in tables.TABLES if kind != "runs"}
    for name, (kind, measure) in (requests | {"iterations": ("accuracy", "iterations")}).items():
        sheet = tables.sheet(found, kind, tables.TableOptions(measure=measure))
        body = sheet.frame.iloc[:, sheet.labels :]
        if kind == "success":
            is_telling = len(body) > 1 and body.iloc[:, 2:].nunique().max() > 1
        else:
            is_telling = body.notna().any(axis=None) and (kind != "problems" or len(body) > 1)
        empty = frozenset(body.columns[body.isna().all()])
        cells = replace(sheet, frame=sheet.frame.head(MOST_ROWS), idle=sheet.idle | empty).cells()
        shown[name] = {"cells": cells, "length": len(body)} if is_telling or kind == "ranking" else None
    return shown


def _pooled(axes: list[str]) -> str:
    return f", over all {' and '.join(axes)}" if axes else ""


class _Figures:
    """Which figures suit the study, each with its caption and the call that makes it."""

    def __init__(self, study: Any, found: Results) -> None:
        self._study, self._found = study, found
        self._rows = found.frame[found.frame["status"] != "skipped"]
        self._families = list(self._rows.groupby("family", sort=False))[:MOST_FAMILIES]

    def sections(self) -> dict[str, list[dict[str, str]]]:
        rows, costs = self._rows, {"seconds": "time", "iterations": "iterations", "products": "whole products with A"}
        solved = rows[rows["solved"]]
        profiles = [
            self._figure("profile", f"By {word}. Higher is better; the right end is the share solved.", measure=by)
            for by, word in costs.items()
            if solved["solver"].nunique() > 1 and rows["problem"].nunique() > 1
            if self._found.values(by, solved).notna().all()
        ]
        scores = [name for name in self._found.further_measures if not self._found.measures[name].is_cost]
        return {
            "Distance from the best objective": list(self._objectives()),
            "Performance profiles": profiles,
            "Convergence": list(self._convergence()),
            "Scaling": list(self._against_parameters("scaling", "Median time and quartiles")),
            "Success rates": list(self._against_parameters("success", "Successes and 95% intervals")),
            "Recovery error": list(self._against_parameters("error", "Median error and quartiles")),
            "Metrics": [
                figure
                for name in scores
                if name != "recovery_error"
                for figure in self._against_parameters("metric", "Median and quartiles", measure=name)
            ],
            "Phase diagrams": list(self._phases()),
        }

    def _objectives(self) -> Iterator[dict[str, str]]:
        caption, rows = "Median excess and quartiles", self._rows[self._rows["excess"].notna()]
        if given := rows["problem"][rows["family"].isna()].unique().tolist()[:MOST_FAMILIES]:
            where = {} if len(given) == rows["problem"].nunique() else {"where": {"problem": given}}
            yield self._figure("objective", f"{caption}, by problem.", x="problem", **where)
        for family, own in self._families:
            if own["excess"].notna().any():
                for x in [axis for axis in self._found.axes(family) if own[axis].nunique() > 1] or ["family"]:
                    yield self._figure("objective", f"{caption}: {family}.", x=x, where={"family": family})

    def _convergence(self) -> Iterator[dict[str, str]]:
        """In each family, the problem of median difficulty among those that some solver solved."""
        moved = self._rows[self._rows["iterations"].fillna(0) > 0]
        for _, rows in list(moved.groupby(moved["family"].fillna(moved["problem"]), sort=False))[:MOST_CONVERGENCE]:
            problems = rows.groupby("problem", sort=False).agg({"solved": "any", "iterations": "sum"})
            names = (
                problems[problems["solved"] | ~problems["solved"].any()].sort_values("iterations", kind="stable").index
            )
            problem = names[len(names) // 2]
            described = rows["description"][rows["problem"] == problem].iloc[0]
            for against in ("seconds", "iteration"):
                yield self._figure("convergence", f"{described}.", problem=problem, against=against)

    def _against_parameters(self, kind: str, caption: str, **options: Any) -> Iterator[dict[str, str]]:
        def shows_something(rows: Any) -> bool:
            if kind == "scaling":
                return rows["solved"].any()
            if kind == "success":
                return rows[tables.rate_column(self._found, rows)].nunique() > 1
            return self._found.values(options.get("measure", "recovery_error"), rows).nunique() > 1

        by_size = self._rows["unknowns"].nunique() > 1 and shows_something(self._rows)
        if by_size and not any(self._found.axes(family) for family, _ in self._families):
            yield self._figure(kind, f"{caption}, by the size of the problem.", x="unknowns", **options)
        for family, rows in self._families:
            if not shows_something(rows):
                continue
            axes = [axis for axis in self._found.axes(family) if rows[axis].nunique() > 1]
            # The parameter with the most values runs along the axis, and a second with few is split, not pooled.
            axes.sort(key=lambda axis: (figures.is_numeric(rows[axis]), rows[axis].nunique()), reverse=True)
            if len(axes) == 2 and rows[axes[1]].nunique() <= MOST_SLICES and rows[axes[1]].notna().all():
                for value in rows[axes[1]].unique().tolist():
                    where, words = {"family": family, axes[1]: value}, f"{caption}: {family}, {axes[1]} = {value}."
                    if shows_something(rows[rows[axes[1]] == value]):
                        yield self._figure(kind, words, x=axes[0], where=where, **options)
                continue
            for x in axes:
                pooled = _pooled([axis for axis in axes if axis != x])
                yield self._figure(kind, f"{caption}: {family}{pooled}.", x=x, where={"family": family}, **options)

    def _phases(self) -> Iterator[dict[str, str]]:
        for family, rows in self._families:
            if (plane := figures.phase_plane(rows)) is not None:
                others = [axis for axis in self._found.axes(family) if axis not in ("m", "n", "s", "delta", "rho")]
                pooled = _pooled(others)
                caption = f"{family}{pooled}. The curve is where basis pursuit fails on large Gaussian matrices."
                for solver in plane["solver"].unique():
                    yield self._figure("phase", caption, solver=solver, where={"family": family})

    def _figure(self, kind: str, caption: str, **options: Any) -> dict[str, str]:
        import matplotlib
        from matplotlib.figure import Figure

        settings = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False, "font.size": 10}
        with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
            figure = Figure(figsize=(5.4, 3.4), layout="constrained")
            self._study._draw(self._found, kind, figure.subplots(), **options)
            figure.savefig(picture := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
        call = ", ".join([repr(kind), *(f"{name}={value!r}" for name, value in options.items())])
        return {"svg": base64.b64encode(picture.getvalue()).decode(), "caption": caption, "call": f"study.plot({call})"}
