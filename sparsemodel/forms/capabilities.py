"""What only some forms can do. A form has a capability if it defines the method: it need not inherit from here."""

from abc import ABC, abstractmethod
from typing import Any, Self

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Form, Iterate, Statement
from sparsemodel.forms.certificate import Certificate
from sparsemodel.operators import Operator


class Capability(ABC):  # noqa: B024
    """A protocol whose `isinstance` is cached by class. That of `typing.Protocol` would cost more than an iteration."""

    @classmethod
    def __subclasshook__(cls, kind: type) -> bool:
        return all(callable(getattr(kind, name, None)) for name in cls.__abstractmethods__)


class ChecksRays(Capability):
    @abstractmethod
    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        """Judge a claim that the problem is infeasible or unbounded."""


class SuspectsRays(Capability):
    @abstractmethod
    def suspected_ray(self, careful: bool) -> Any:
        """A ray to check, if the data alone suggest that the problem is infeasible. Unless `careful`, it is cheap."""


class Cleans(Capability):
    @abstractmethod
    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        """x snapped to its support or active set, and solved there. It may give x itself, if that is clean."""


class MayBeNoisy(Capability):
    @abstractmethod
    def _has_kinks(self) -> bool:
        """Whether the solution can have exact zeros, which a point that could not be cleaned then shows as noise."""


class KnowsObvious(Capability):
    @abstractmethod
    def obvious(self) -> Iterate | None:
        """An answer other than zero that needs no solver, if there is one. It is certified like any other."""


class Enumerates(Capability):
    @abstractmethod
    def searched(self, tol: float) -> Iterate | str:
        """The ground truth of a form that is not convex: what exhaustive search finds, or why it cannot be had."""


class HasConditions(Capability):
    @abstractmethod
    def _as_nonlinear(self) -> Any:
        """The `Nonlinear` problem by whose first-order conditions it is judged, if it is not convex."""


def is_local(form: Form) -> bool:
    """Whether a stationary point is what is asked for."""
    return not form.convex and isinstance(form, HasConditions)


class StatesMultipliers(Capability):
    @abstractmethod
    def _with_multipliers(self) -> Statement:
        """A statement with one variable for the point, whose duals give the form's where x does not determine it."""


class KnowsCones(Capability):
    @abstractmethod
    def cones(self) -> frozenset[str]:
        """The cones beyond linear constraints that `to_cvxpy()` needs, known without compiling it."""


class MayLackMatrix(Capability):
    @abstractmethod
    def dense_shape(self) -> tuple[int, int] | None:
        """The shape of the matrix that a backend would have to build, if the form lacks one."""


class MayLackStatement(Capability):
    @abstractmethod
    def _unstated(self) -> Any:
        """A function of the user's own in it that has no CVXPY statement, or None."""


class HasOperators(Capability):
    @abstractmethod
    def _operators(self) -> list[Operator]:
        """Those whose products the certificate rests on. Their roundoff limits the tolerance that it can prove."""


class KnowsConditioning(Capability):
    @abstractmethod
    def is_well_conditioned(self) -> bool:
        """Whether a correct method cannot look at rest away from the optimum. False when in doubt."""


class KnowsRounding(Capability):
    @abstractmethod
    def rounding_noise(self, x: Array) -> float:
        """How far rounding the entries of x can move the objective, where that is more than its last digits."""


class Penalised(Capability):
    @abstractmethod
    def with_lam(self, lam: float) -> Self:
        """The same problem at another lam."""


class TradesOff(Capability):
    @abstractmethod
    def trade_off(self, x: Array) -> dict[str, float]:
        """The two things that lam weighs against each other, by name, the penalty first."""


class Presents(Capability):
    @abstractmethod
    def present(self, x: Array) -> Any:
        """The point as `result.x` shows it."""


class HasDetails(Capability):
    @abstractmethod
    def details(self, x: Array, dual: Any) -> Any:
        """An object with what this kind of problem's users want from a solution. A result has its attributes too."""


class Outlines(Capability):
    @abstractmethod
    def outline(self) -> list[tuple[str, str]]:
        """What `explain` shows of the problem beyond its description, as (label, text) pairs."""


class Summarises(Capability):
    """For the `details` of a solution."""

    @abstractmethod
    def _rows(self) -> list[tuple[str, str]]:
        """The (label, text) pairs that a printed result shows in place of the non-zeros."""
