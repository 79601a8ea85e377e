"""What engineers want from a layout. These attributes are the result's too."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.display import number
from sparsemodel.forms.truss.layout.data import LayoutData
from sparsemodel.forms.truss.members import Members


@dataclass(frozen=True, eq=False, repr=False)
class Layout(Members):
    """`bars`, `areas`, `volumes`, `forces` and `stresses` cover each candidate bar. `members` has those in use."""

    _form: LayoutData
    _x: Array

    @property
    def areas(self) -> Array:
        return self._x[: self._form.bar_count]

    @cached_property
    def forces(self) -> Array:
        """A row per case. Tension is positive."""
        return self._form._split(self._x)[1]

    @cached_property
    def stresses(self) -> Array:
        """A row per case: force over area, and 0 where there is no bar."""
        return self._on_all_bars(self._forces / self._areas)

    @property
    def volumes(self) -> Array:
        """area · (length + joint_cost)."""
        return self.areas * self._form.costs

    @property
    def volume(self) -> float:
        """The objective, which counts the joints too."""
        return float(self._areas @ self._form.costs[self._used])

    @property
    def material(self) -> float:
        """The volume of the bars alone, without `joint_cost`."""
        return float(self._areas @ self._lengths)

    @property
    def reactions(self) -> Array:
        """For each case, the force of the supports on each node. They bear the weight too."""
        weights, halves = np.zeros(self._form.nodes.shape), self._form.self_weight * self._areas * self._lengths / 2
        np.subtract.at(weights[:, -1], self._ends, halves[:, None])
        return np.where(self._form.supports, self._resultants - self._loads - weights, 0.0)

    @property
    def members(self) -> Any:
        """A pandas frame with a row for each bar in use, by its number: its ends, size, forces, stresses and state."""
        figures = {"volume": self._areas * self._form.costs[self._used], "area": self._areas}
        figures |= {f"force_{k}": forces for k, forces in enumerate(self._forces)}
        figures |= {f"stress_{k}": forces / self._areas for k, forces in enumerate(self._forces)}
        return self._table(figures | {"state": self._states()})

    @cached_property
    def _used(self) -> Array:
        return np.flatnonzero(self.areas > 0)

    @property
    def _areas(self) -> Array:
        return self.areas[self._used]

    @property
    def _forces(self) -> Array:
        return self.forces[:, self._used]

    @property
    def _loads(self) -> Array:
        return self._form.load_cases

    @property
    def _volume(self) -> float:
        return self.volume

    def _volume_to_match(self, other: Layout) -> float:
        return self.volume

    def _rows(self) -> list[tuple[str, str]]:
        joints = f", of which the joints count for {number(self.volume - self.material, '.6g')}"
        return [*super()._rows(), ("volume", number(self.volume) + (joints if self._form.joint_cost else ""))]
