"""A study as one HTML page, with its figures inside it as SVG."""

from __future__ import annotations

import base64
import io
import json
import warnings
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from sparsemodel.studies import figures, tables
from sparsemodel.studies.results import Results, unproven_claims

MOST_FAMILIES = 12  # that get figures of their own
MOST_CONVERGENCE = 4  # problems
MOST_ROWS = 200  # of a table
MOST_SLICES = 4  # values of a second parameter up to which each gets its own figure


def page(study: Any) -> str:
    import jinja2

    found = study._results()
    f = found.frame
    trouble = f[(f["failure"] != "") | (f["status"] == "skipped") | unproven_claims(f)]
    kinds = trouble.assign(kind=trouble["failure"].where(trouble["failure"] != "", trouble["status"]))
    solvers = study._query("SELECT label, name, options, exact FROM solvers WHERE study = :study ORDER BY position")
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            study=study,
            settings=study.settings,
            success=found.success,
            runs=len(f),
            problems=f["problem"].nunique(),
            missing=study.missing,
            penalty=tables.text(tables.penalty(found)),
            tables={name: _table(tables.TABLES[name](found)) for name in tables.TABLES if name != "runs"},
            by_objective=len(found.by_objective),
            tried=int((f["status"] != "skipped").sum()),
            sections=_Figures(study, found).sections() if len(f) else {},
            trouble=[(len(runs), runs.iloc[0]) for _, runs in kinds.groupby(["solver", "kind"], sort=False)],
            solvers=[(label, name, json.loads(options), exact) for label, name, options, exact in solvers],
            environments=study.environments,
            most_rows=MOST_ROWS,
        )
    )


def _table(frame: Any) -> dict[str, Any]:
    header, rows, numeric = tables.cells(frame.head(MOST_ROWS))
    return {"header": header, "rows": rows, "numeric": numeric, "length": len(frame)}


class _Figures:
    """Which figures suit the study, each with its caption and the call that makes it."""

    def __init__(self, study: Any, found: Results) -> None:
        self._study, self._found = study, found
        self._rows = found.frame[found.frame["status"] != "skipped"]
        self._families = list(self._rows.groupby("family", sort=False))[:MOST_FAMILIES]

    def sections(self) -> dict[str, list[dict[str, str]]]:
        profiles = [
            self._figure(
                "profile", f"By {word}. Higher is better; the right end is the share solved at all.", measure=by
            )
            for word, by in (("time", "seconds"), ("iterations", "iterations"))
            if self._rows["solved"].any()
        ]
        return {
            "Distance from the best objective": list(self._objectives()),
            "Performance profiles": profiles,
            "Convergence": list(self._convergence()),
            "Scaling": list(self._against_parameters("scaling", "Median time and quartiles")),
            "Success rates": list(self._against_parameters("success", "Successes and 95% intervals")),
            "Recovery error": list(self._against_parameters("error", "Median error and quartiles")),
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

    def _against_parameters(self, kind: str, caption: str) -> Iterator[dict[str, str]]:
        sizes = self._rows["unknowns"].nunique()
        by_size = kind != "error" and sizes > 1 and (kind == "success" or self._rows["solved"].any())
        if by_size and not any(self._found.axes(family) for family, _ in self._families):
            yield self._figure(kind, f"{caption}, by the size of the problem.", x="unknowns")
        for family, rows in self._families:
            if (kind == "error" and rows["recovery_error"].isna().all()) or (
                kind == "scaling" and not rows["solved"].any()
            ):
                continue
            axes = [axis for axis in self._found.axes(family) if rows[axis].nunique() > 1]
            # The parameter with the most values runs along the axis, and a second with few is split, not pooled.
            axes.sort(key=lambda axis: (figures.is_numeric(rows[axis]), rows[axis].nunique()), reverse=True)
            if len(axes) == 2 and rows[axes[1]].nunique() <= MOST_SLICES and rows[axes[1]].notna().all():
                for value in rows[axes[1]].unique().tolist():
                    where = {"family": family, axes[1]: value}
                    yield self._figure(kind, f"{caption}: {family}, {axes[1]} = {value}.", x=axes[0], where=where)
                continue
            for x in axes:
                pooled = f", over all {' and '.join(axis for axis in axes if axis != x)}" * (len(axes) > 1)
                yield self._figure(kind, f"{caption}: {family}{pooled}.", x=x, where={"family": family})

    def _phases(self) -> Iterator[dict[str, str]]:
        for family, rows in self._families:
            if (plane := figures.phase_plane(rows)) is not None:
                others = [axis for axis in self._found.axes(family) if axis not in ("m", "n", "s", "delta", "rho")]
                pooled = f", over all {' and '.join(others)}" * bool(others)
                caption = f"{family}{pooled}. The curve is where basis pursuit fails on large Gaussian matrices."
                for solver in plane["solver"].unique():
                    yield self._figure("phase", caption, solver=solver, where={"family": family})

    def _figure(self, kind: str, caption: str, **options: Any) -> dict[str, str]:
        import matplotlib
        from matplotlib.figure import Figure

        style = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False, "font.size": 10}
        with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
            figure = Figure(figsize=(6.2, 3.8), layout="constrained")
            self._study._draw(self._found, kind, figure.subplots(), **options)
            figure.savefig(picture := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
        call = ", ".join([repr(kind), *(f"{name}={value!r}" for name, value in options.items())])
        return {"svg": base64.b64encode(picture.getvalue()).decode(), "caption": caption, "call": f"study.plot({call})"}
