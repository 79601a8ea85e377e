"""The atoms of our own, which carry an operator or a user's function inside a CVXPY expression."""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.lin_ops import lin_utils

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError


class _Foreign:
    def _supports_diffengine(self) -> bool:
        """Otherwise CVXPY 1.10 would compile with an engine that knows only its own atoms."""
        return False


class OperatorAtom(_Foreign, AffAtom):
    """`operator @ argument`, which builds a matrix only if CVXPY itself compiles it."""

    def __init__(self, argument: Any, operator: Any) -> None:
        self.operator = operator
        super().__init__(argument)

    def get_data(self) -> list[Any]:
        return [self.operator]

    def name(self) -> str:
        return f"{self.operator!r} @ {self.args[0].name()}"

    def shape_from_args(self) -> tuple[int, ...]:
        return (self.operator.shape[0], *self.args[0].shape[1:])

    def numeric(self, values: list[Any]) -> Array:
        return self.operator @ values[0]

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def is_complex(self) -> bool:
        return self.operator.dtype.kind == "c" or self.args[0].is_complex()

    def is_imag(self) -> bool:
        return False

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int, ...], data: Any = None) -> tuple[Any, list]:
        matrix = self.operator.tomatrix()
        constant = lin_utils.create_const(matrix, matrix.shape, sparse=sp.issparse(matrix))
        return lin_utils.mul_expr(constant, arg_objs[0], shape), []


class TaggedAtom(_Foreign, Wrap):
    """The statement of a user's function, which remembers that function and its argument."""

    def __init__(self, statement: Any, function: Any, argument: Any) -> None:
        self.function, self.argument = function, argument
        super().__init__(statement)

    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        """With other arguments it is no longer known to be that function."""
        return TaggedAtom(self.args[0], self.function, self.argument) if args is None else args[0]

    def name(self) -> str:
        return f"{self.function!r}({self.argument.name()})"


class UnstatedAtom(_Foreign, Atom):
    """A function that has no statement. It can be evaluated, and no backend can take it. A set is its distance."""

    def __init__(self, argument: Any, function: Any) -> None:
        self.function = function
        super().__init__(argument)

    @property
    def argument(self) -> Any:
        return self.args[0]

    def get_data(self) -> list[Any]:
        return [self.function]

    def name(self) -> str:
        return f"{self.function!r}({self.argument.name()})"

    def validate_arguments(self) -> None:
        """Whether it takes complex numbers is for the function to say."""

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def numeric(self, values: list[Any]) -> Any:
        z = values[0].toarray() if sp.issparse(values[0]) else np.array(values[0])
        value = self.function.value(z)
        is_outside = value > 0 and hasattr(self.function, "project")
        return np.float64(np.linalg.norm(z - self.function.project(z)) if is_outside else value)

    def is_complex(self) -> bool:
        return False

    is_imag = is_complex

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return bool(self.function.convex)

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    is_decr = is_incr

    def _grad(self, values: list[Any]) -> list[Any]:
        return [sp.csc_array(np.reshape(self.function.gradient(np.array(values[0])), (-1, 1), order="F"))]

    def graph_implementation(self, *_: Any) -> tuple[Any, list]:
        raise InputError(f"{self.function!r} has no to_cvxpy, so CVXPY cannot compile it. Use sparsemodel.solve.")


def tagged(statement: Any, function: Any, argument: Any) -> Any:
    """An expression, a constraint or a list of constraints that is marked as `function(argument)`."""
    if isinstance(statement, cp.Expression):
        return TaggedAtom(statement, function, argument)
    parts = list(statement) if isinstance(statement, list | tuple) else [statement]
    tag = SimpleNamespace(function=function, argument=argument, ids={part.id for part in parts})
    for part in parts:
        part._sparsemodel_tag = tag
    return statement


def tag_of(constraint: Any) -> Any:
    """For a constraint of a user's set: its `function` and `argument`, and the `ids` of all that state it."""
    return getattr(constraint, "_sparsemodel_tag", None)
