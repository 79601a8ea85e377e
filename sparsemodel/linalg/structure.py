"""What an operator on matrix variables is made of, for a solver that would otherwise build a Kronecker product."""

from sparsemodel.operators import Operator
from sparsemodel.operators.blocks import SideBySide
from sparsemodel.operators.deferred import Beside, Chained, Repeated


def blocks(A: Operator) -> list[Operator]:
    """The operators that stand side by side in A, from the left. If it is no such row, that is A alone."""
    if isinstance(A, Chained) and len(A._parts) == 1 and isinstance(A._parts[0], Beside):
        return [block * A.factor for block in blocks(A._parts[0])]
    return list(A._parts) if isinstance(A, Beside | SideBySide) else [A]


def repeated(A: Operator) -> tuple[Operator, int, bool] | None:
    """(C, copies, True) if A is X ↦ CX for an X of so many columns, and (C, copies, False) if it is X ↦ XCᵀ for one of
    so many rows. X and its image are held column by column."""
    if isinstance(A, Chained) and len(A._parts) == 1 and (inner := repeated(A._parts[0])):
        return inner[0] * A.factor, inner[1], inner[2]
    return (A.C, A.copies, A._order == "F") if isinstance(A, Repeated) else None
