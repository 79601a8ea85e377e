"""What the designs of both forms share: the bars in use, and the ways out of the library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.display import number
from sparsemodel.forms.above import above
from sparsemodel.forms.truss.geometry import AXES
from sparsemodel.forms.truss.structure import Structure

HAIRLINE = 1e-2  # of the largest area
NO_FORCE = 1e-8  # of the largest force in its case, and in its member: the sign of less is noise


class Members(ABC):
    """`_used` numbers the bars in use. `_areas` has an entry for each, and `_forces` a row of them per case."""

    _form: Structure
    extra_volume: float | None = None
    """What `simplify` has cost, if this design comes from there."""

    @property
    @abstractmethod
    def _used(self) -> Array: ...

    @property
    @abstractmethod
    def _areas(self) -> Array: ...

    @property
    @abstractmethod
    def _forces(self) -> Array: ...

    @property
    @abstractmethod
    def _loads(self) -> Array:
        """For each case, a row per node."""

    @property
    @abstractmethod
    def _volume(self) -> float: ...

    @abstractmethod
    def _volume_to_match(self, other: Any) -> float:
        """The volume with which this design does as well as another."""

    @cached_property
    def _ends(self) -> Array:
        return self._form.ends(self._used)

    @cached_property
    def _spans(self) -> Array:
        return self._form.nodes[self._ends[:, 1]] - self._form.nodes[self._ends[:, 0]]

    @property
    def _lengths(self) -> Array:
        return np.linalg.norm(self._spans, axis=1)

    @cached_property
    def bars(self) -> Array:
        """The two nodes of each bar."""
        return self._form.ends()

    def _on_all_bars(self, values: Array) -> Array:
        spread = np.zeros((*values.shape[:-1], self._form.bar_count))
        spread[..., self._used] = values
        return spread

    @cached_property
    def _resultants(self) -> Array:
        """For each case and node, the force that the members hold."""
        total = np.zeros((len(self._forces), *self._form.nodes.shape))
        for at_nodes, forces in zip(total, self._forces, strict=True):
            pushes = self._spans * (forces / self._lengths)[:, None]
            np.add.at(at_nodes, self._ends[:, 1], pushes)
            np.subtract.at(at_nodes, self._ends[:, 0], pushes)
        return total

    def _table(self, figures: Mapping[str, Any]) -> Any:
        import pandas as pd

        nodes = self._form.nodes
        columns: dict[str, Any] = {"start": self._ends[:, 0], "end": self._ends[:, 1]}
        for side in ("start", "end"):
            columns |= {f"{side}_{axis}": nodes[columns[side], i] for i, axis in enumerate(AXES[: nodes.shape[1]])}
        return pd.DataFrame(columns | {"length": self._lengths, **figures}, index=pd.Index(self._used, name="bar"))

    def _states(self, case: int | None = None) -> Array:
        """Over all the cases or in one: "tension", "compression", "both" or "unloaded"."""
        sizes = np.abs(self._forces)
        beside = np.minimum(sizes.max(axis=0), sizes.max(axis=1, keepdims=True, initial=0.0))
        forces = np.where(sizes > NO_FORCE * beside, self._forces, 0.0)
        forces = forces if case is None else forces[[case]]
        pulled, pushed = (forces > 0).any(axis=0), (forces < 0).any(axis=0)
        return np.array(["unloaded", "tension", "compression", "both"])[pulled + 2 * pushed]

    def _rows(self) -> list[tuple[str, str]]:
        states = self._states()
        counts = {state: np.count_nonzero(states == state) for state in ("tension", "compression", "both", "unloaded")}
        members = f"{states.size:,}: {counts['tension']:,} in tension, {counts['compression']:,} in compression"
        members += f", {counts['both']:,} in both by turns" if counts["both"] else ""
        members += f", {counts['unloaded']:,} unloaded" if counts["unloaded"] else ""
        if self.extra_volume is None:
            return [("members", members)]
        share = self.extra_volume / (vars(self)["_first_volume"] or 1.0)
        return [
            ("members", members),
            ("simplified", f"for {number(self.extra_volume, '.4g')} more volume, {share:.3%}"),
        ]

    def simplify(self, threshold: float = HAIRLINE, **options: Any) -> Any:
        """The result for fewer members, solved again and certified. Its `extra_volume` says what that has cost.

        Members thinner than `threshold` times the thickest are removed, as far as the rest can stand without them
        for no more than that share of extra volume. Members in line are merged. `options` are those of `solve`.
        """
        return above("simplify")(self, threshold, **options)

    def to_dxf(self, path: str | Path) -> None:
        """Write the members as lines, with the domain, the supports and the loads, each kind on a layer of its own."""
        above("write_dxf")(self, path)
