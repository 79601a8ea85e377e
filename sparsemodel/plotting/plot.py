"""`plot`: the picture that suits a result or a path."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sparsemodel import checks
from sparsemodel.errors import InputError
from sparsemodel.forms.dictionary.dictionary_learning import DictionaryLearning
from sparsemodel.forms.dictionary.frame_design import FrameDesign
from sparsemodel.forms.trend.hodrick_prescott import HodrickPrescott
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.plotting.atoms import plot_atoms
from sparsemodel.plotting.runs import plot_choice, plot_history, plot_path, plot_trade_off
from sparsemodel.plotting.solution import plot_solution
from sparsemodel.plotting.trend import plot_trend, plot_trends
from sparsemodel.plotting.truss import plot_cases, plot_truss
from sparsemodel.selection.choose_lam import LamChoice
from sparsemodel.selection.path import Path
from sparsemodel.solving.result import Result
from sparsemodel.validation.crosscheck import CrossCheck

OWN_PICTURES: dict[type, Callable[..., Any]] = {Truss: plot_truss, TrendFilter: plot_trend, HodrickPrescott: plot_trend}


def plot(thing: Any, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
    """Draw on `ax`, or on a new figure, and return the Matplotlib axes.

    A `Result` has the kinds "solution" and "history", a `Path` has "path" and "trade-off", what `choose_lam` gives has
    "choice", and a cross-check or a list of results has "history"; a `Study` lists its own. The first is the default.
    A matrix is drawn as "atoms", a column each. `options` go to the drawing.
    """
    kinds = _kinds(thing)
    if kind is not None and kind not in kinds:
        raise InputError(
            f"A {type(thing).__name__} has no picture {kind!r}.{checks.suggestion(kind, kinds)} "
            f"Its kinds are {', '.join(map(repr, kinds))}."
        )
    if ax is not None:
        kinds[kind or next(iter(kinds))](thing, ax, **options)
        return ax
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(layout="constrained")
    try:
        return plot(thing, kind, ax=ax, **options)
    except BaseException:
        plt.close(figure)
        raise


@runtime_checkable
class HasPictures(Protocol):
    """A study, which this layer does not know."""

    def _pictures(self) -> dict[str, Callable[..., Any]]: ...


def _own_history(result: Result, ax: Any, **options: Any) -> Any:
    return plot_history([result], ax, **options)


def _kinds(thing: Any) -> dict[str, Callable[..., Any]]:
    if isinstance(thing, HasPictures):
        return thing._pictures()
    form = thing.form if isinstance(thing, Result) else thing
    own = OWN_PICTURES.get(type(form))
    if isinstance(form, TrussLayout):
        if form is thing:
            return {"problem": plot_truss, "cases": plot_cases}
        return {"solution": plot_truss, "cases": plot_cases, "history": _own_history}
    if isinstance(thing, Result):
        own = plot_atoms if isinstance(form, DictionaryLearning | FrameDesign) else own
        return {"solution": own or plot_solution, "history": _own_history}
    if own is not None:
        return {"problem": own}
    if isinstance(thing, np.ndarray) and thing.ndim == 2 and thing.size:
        return {"atoms": plot_atoms}
    if isinstance(thing, Path):
        of_trends = isinstance(thing.results[0].form, TrendFilter | HodrickPrescott)
        return {"path": plot_trends if of_trends else plot_path, "trade-off": plot_trade_off}
    if isinstance(thing, LamChoice):
        return {"choice": plot_choice}
    if isinstance(thing, list | tuple) and thing and all(isinstance(item, Result) for item in thing):
        return {"history": plot_history}
    if isinstance(thing, CrossCheck):
        results = [row.result for row in thing.rows if row.result is not None]
        return {"history": lambda _, ax, **options: plot_history(results, ax, **options)}
    raise InputError(
        f"There is no picture of a {type(thing).__name__}. "
        "Pass a result, a list of results, a path, a choice of lam, a cross-check or a study."
    )
