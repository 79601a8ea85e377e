"""Plain data as JSON that refers to arrays, and back. Anything but a JSON scalar is {"type": ..., ...}."""

import datetime
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.forms.composite.term import Term
from sparsemodel.io import recipes
from sparsemodel.operators import Operator


class NotData(Exception):
    """The rest of a sentence that begins with the name of the value."""


class TooLong(Exception):
    """A shape asks for more memory than the limit allows."""


def encode(value: Any, arrays: dict[str, Any]) -> Any:
    """The description of a value, whose arrays are added to `arrays`."""

    def node(kind: str, **parts: Any) -> dict[str, Any]:
        return {"type": kind} | {name: encode(part, arrays) for name, part in parts.items()}

    if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return node("complex", real=value.real, imaginary=value.imag)
    if isinstance(value, Operator):
        if value.matrix is not None:
            return encode(value.matrix, arrays)
        if (recipe := recipes.recipe_of(value)) is None:
            code = type(getattr(value, "wrapped", value)).__name__
            raise NotData(
                f"holds the operator {code}, which is code, not data. To save the problem, build it from "
                "sparsemodel.operators, or from the matrix that sparsemodel.operator(A).toarray() gives."
            )
        return node("operator", maker=recipe[0], arguments=recipe[1])
    if isinstance(value, Term):
        return node("term", function=value.function, A=value.A, b=value.b, weight=value.weight, sides=value.shape)
    if isinstance(value, prox.Function):
        if not value.is_built_in:
            raise NotData(f"holds the function {value!r}, which is code, not data. Keep the program that defines it.")
        arguments = {name: getattr(value, name) for name in inspect.signature(type(value)).parameters}
        return node("function", maker=type(value).__name__, arguments=arguments)
    if sp.issparse(value):
        M = sp.csc_array(value)
        return node("csc", shape=M.shape, data=M.data, indices=M.indices, indptr=M.indptr)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        if value.size == 0:
            return node("empty", shape=value.shape, dtype=value.dtype.str)
        arrays[name := f"array{len(arrays)}"] = value
        return node("array", name=name)
    if isinstance(value, tuple | list | np.ndarray):
        return {"type": "tuple", "items": [encode(item, arrays) for item in value]}
    if isinstance(value, Mapping):
        return node("mapping", items=list(value.items()))
    if type(value) in (datetime.date, datetime.datetime):
        return node(type(value).__name__, iso=value.isoformat())
    if pd := sys.modules.get("pandas"):
        if isinstance(value, pd.Index):
            kind, parts = _index_parts(pd, value)
            return node(kind, name=None if kind == "levels" else value.name, **parts)
        if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
            return node("label", index=pd.Index([value]))
        if value is pd.NA or value is pd.NaT:
            return None
    if (cp := sys.modules.get("cvxpy")) and isinstance(value, cp.Problem | cp.Expression | cp.Constraint):
        raise NotData("is a CVXPY tree, which is code, not data. Keep the program that builds it.")
    raise NotData(f"holds a {type(value).__name__}, which the format has no place for. Use numbers or text.")


def _index_parts(pd: Any, index: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(index, pd.MultiIndex):
        return "levels", {"levels": [index.get_level_values(level) for level in range(index.nlevels)]}
    if isinstance(index, pd.DatetimeIndex):
        zone = index.tz
        if zone is not None:
            fixed = isinstance(zone, datetime.timezone)
            zone = zone.utcoffset(None).total_seconds() if fixed else getattr(zone, "key", getattr(zone, "zone", 0))
        values = (index if zone is None else index.tz_convert(None)).to_numpy()
        return "dates", {"values": values, "zone": zone, "frequency": index.freqstr}
    if isinstance(index, pd.PeriodIndex):
        return "periods", {"ordinals": index.asi8, "frequency": index.freqstr}
    if isinstance(index, pd.IntervalIndex):
        return "intervals", {"left": index.left, "right": index.right, "closed": index.closed}
    if isinstance(index, pd.CategoricalIndex):
        return "categories", {"codes": index.codes, "categories": index.categories, "ordered": index.ordered}
    return "index", {"values": index.to_numpy()}


def decode(node: Any, array: Callable[[str], Array], longest: int) -> Any:
    """The value that `encode` described. No shape may claim a side beyond `longest`."""
    if not isinstance(node, dict):
        return node
    if node["type"] == "tuple":
        return tuple(decode(item, array, longest) for item in node["items"])
    kind, parts = node["type"], {name: decode(part, array, longest) for name, part in node.items()}
    if max(parts.get("shape", [0])) > longest:
        raise TooLong
    if kind == "operator":
        if recipes.workspace(parts["arguments"]) > longest:
            raise TooLong
        return recipes.MAKERS[parts["maker"]](**parts["arguments"])
    if kind == "term":
        return Term(parts["function"], parts["A"], parts["b"], weight=parts["weight"], shape=parts["sides"])
    if kind == "function":
        functions = {name: getattr(prox, name) for name in prox.__all__ if name[0].isupper()}
        return functions[parts["maker"]](**parts["arguments"])
    if kind == "complex":
        return complex(parts["real"], parts["imaginary"])
    if kind == "label":
        return parts["index"][0]
    if kind == "array":
        return array(parts["name"])
    if kind == "empty" and 0 in parts["shape"]:
        return np.zeros(parts["shape"], parts["dtype"])
    if kind == "csc":
        M = sp.csc_array((parts["data"], parts["indices"], parts["indptr"]), shape=parts["shape"])
        M.check_format(full_check=True)  # compiled code would trust the indices
        if (np.diff(M.indptr) < 0).any():
            raise ValueError("the columns of a sparse matrix overlap")
        return M
    if kind == "mapping":
        return dict(parts["items"])
    if kind in ("date", "datetime"):
        return getattr(datetime, kind).fromisoformat(parts["iso"])
    return _index(kind, parts)


def _index(kind: str, parts: dict[str, Any]) -> Any:
    import pandas as pd

    if kind == "levels":
        return pd.MultiIndex.from_arrays(parts["levels"])
    if kind == "periods":
        return pd.PeriodIndex.from_ordinals(parts["ordinals"], freq=parts["frequency"], name=parts["name"])
    if kind == "intervals":
        return pd.IntervalIndex.from_arrays(parts["left"], parts["right"], parts["closed"], parts["name"])
    if kind == "categories":
        values = pd.Categorical.from_codes(parts["codes"], parts["categories"], parts["ordered"])
        return pd.CategoricalIndex(values, name=parts["name"])
    if kind == "index":
        values = parts["values"]
        return pd.Index(list(values) if isinstance(values, tuple) else values, name=parts["name"], tupleize_cols=False)
    if kind != "dates":
        raise ValueError(f"it holds a value of the unknown type {kind}")
    dates, zone = pd.DatetimeIndex(parts["values"], name=parts["name"]), parts["zone"]
    if isinstance(zone, str):
        from zoneinfo import ZoneInfo

        # By its name, once that is known to be a zone's, so that each release of pandas picks its own class.
        dates = dates.tz_localize("UTC").tz_convert(ZoneInfo(zone).key)
    elif zone is not None:
        dates = dates.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    try:
        return pd.DatetimeIndex(dates, freq=parts["frequency"]) if parts["frequency"] else dates
    except ValueError:  # pandas renames its frequencies now and then, and the dates are whole without one
        return dates
