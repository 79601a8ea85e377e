"""What engineers want from a truss. These attributes are the result's too."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.display import number
from sparsemodel.forms.truss.geometry import AXES
from sparsemodel.forms.truss.structure import GroundStructure


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """`bars`, `volumes` and `forces` have a row for each candidate bar, as x has. `members` has those in use."""

    _form: GroundStructure
    _x: Array
    _v: Array

    @cached_property
    def _used(self) -> Array:
        return np.flatnonzero(self._x)

    @cached_property
    def _cost(self) -> float:
        return float(np.abs(self._x[self._used]).sum())

    @cached_property
    def _ends(self) -> Array:
        return self._form.ends(self._used)

    @cached_property
    def _spans(self) -> Array:
        return self._form.nodes[self._ends[:, 1]] - self._form.nodes[self._ends[:, 0]]

    @property
    def _lengths(self) -> Array:
        return np.linalg.norm(self._spans, axis=1)

    @property
    def _forces(self) -> Array:
        return self._x[self._used] * math.sqrt(self._form.young) / self._lengths

    @cached_property
    def bars(self) -> Array:
        """The two nodes of each bar."""
        return self._form.ends()

    @cached_property
    def volumes(self) -> Array:
        """They add up to the problem's `volume`."""
        return np.abs(self._x) * (self._form.volume / (self._cost or 1.0))

    @cached_property
    def forces(self) -> Array:
        """Positive in tension, negative in compression."""
        forces = np.zeros(self._x.size)
        forces[self._used] = self._forces
        return forces

    @property
    def displacements(self) -> Array:
        """A row per node. At a node that no member reaches, it is a motion that would overstrain no bar."""
        return self._form.at_nodes(self._v * (self._cost / self._form.volume))

    @property
    def compliance(self) -> float:
        """Half the work of the load that is carried."""
        return self._cost**2 / (2 * self._form.volume)

    @cached_property
    def _resultants(self) -> Array:
        pushes, total = self._spans * (self._forces / self._lengths)[:, None], np.zeros(self._form.nodes.shape)
        np.add.at(total, self._ends[:, 1], pushes)
        np.subtract.at(total, self._ends[:, 0], pushes)
        return total

    @property
    def reactions(self) -> Array:
        """The force of the supports on each node."""
        return np.where(self._form.supports, self._resultants - self._form.loads, 0.0)

    @property
    def carried(self) -> Array:
        """The load on each node that the forces balance. With `lam`, it falls a little short of `loads`."""
        return np.where(self._form.supports, self._form.loads, self._resultants)

    @property
    def members(self) -> Any:
        """A pandas frame with a row for each bar in use, by its number: its ends, size, force and state."""
        import pandas as pd

        volumes, nodes = np.abs(self._x[self._used]) * (self._form.volume / (self._cost or 1.0)), self._form.nodes
        columns: dict[str, Any] = {"start": self._ends[:, 0], "end": self._ends[:, 1]}
        for side in ("start", "end"):
            columns |= {f"{side}_{axis}": nodes[columns[side], i] for i, axis in enumerate(AXES[: nodes.shape[1]])}
        columns |= {"length": self._lengths, "volume": volumes, "area": volumes / self._lengths, "force": self._forces}
        columns["state"] = np.where(self._forces > 0, "tension", "compression")
        return pd.DataFrame(columns, index=pd.Index(self._used, name="bar"))

    def _rows(self) -> list[tuple[str, str]]:
        pulled = np.count_nonzero(self._x[self._used] > 0)
        members = f"{self._used.size:,}: {pulled:,} in tension, {self._used.size - pulled:,} in compression"
        return [("members", members), ("compliance", number(self.compliance))]
