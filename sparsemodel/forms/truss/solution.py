"""What engineers want from a truss. These attributes are the result's too."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, ratio
from sparsemodel.display import number
from sparsemodel.forms.truss.elastic import GroundStructure
from sparsemodel.forms.truss.members import Members


@dataclass(frozen=True, eq=False, repr=False)
class Design(Members):
    """`bars`, `volumes`, `areas`, `forces` and `stresses` cover each candidate bar. `members` has those in use."""

    _form: GroundStructure
    _x: Array
    _v: Array

    @cached_property
    def _used(self) -> Array:
        return np.flatnonzero(self._x)

    @cached_property
    def _cost(self) -> float:
        return float(np.abs(self._x[self._used]).sum())

    @property
    def _volumes(self) -> Array:
        return np.abs(self._x[self._used]) * (self._form.volume / (self._cost or 1.0))

    @property
    def _areas(self) -> Array:
        return self._volumes / self._lengths

    @property
    def _forces(self) -> Array:
        return (self._x[self._used] * math.sqrt(self._form.young) / self._lengths)[None]

    @property
    def _loads(self) -> Array:
        return self._form.loads[None]

    @property
    def _volume(self) -> float:
        return self._form.volume

    def _volume_to_match(self, other: Design) -> float:
        return self._volume * (ratio(self.compliance, other.compliance) or 1.0)

    @cached_property
    def volumes(self) -> Array:
        """They add up to the problem's `volume`."""
        return self._on_all_bars(self._volumes)

    @cached_property
    def areas(self) -> Array:
        return self._on_all_bars(self._areas)

    @cached_property
    def forces(self) -> Array:
        """Positive in tension, negative in compression."""
        return self._on_all_bars(self._forces[0])

    @cached_property
    def stresses(self) -> Array:
        """Force over area. Its size is the same in all the members."""
        return self._on_all_bars(self._forces[0] / self._areas)

    @property
    def displacements(self) -> Array:
        """A row per node. At a node that no member reaches, it is a motion that would overstrain no bar."""
        return self._form.at_nodes(self._v * (self._cost / self._form.volume))

    @property
    def compliance(self) -> float:
        """Half the work of the load that is carried."""
        return self._cost**2 / (2 * self._form.volume)

    @property
    def reactions(self) -> Array:
        """The force of the supports on each node."""
        return np.where(self._form.supports, self._resultants[0] - self._form.loads, 0.0)

    @property
    def carried(self) -> Array:
        """The load on each node that the forces balance. With `lam`, it falls a little short of `loads`."""
        return np.where(self._form.supports, self._form.loads, self._resultants[0])

    @property
    def members(self) -> Any:
        """A pandas frame with a row for each bar in use, by its number: its ends, size, force and state."""
        figures = {"volume": self._volumes, "area": self._areas, "force": self._forces[0], "state": self._states()}
        return self._table(figures)

    def _rows(self) -> list[tuple[str, str]]:
        return [*super()._rows(), ("compliance", number(self.compliance))]
