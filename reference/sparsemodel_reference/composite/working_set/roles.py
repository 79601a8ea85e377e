"""What each term of a problem is to the method. It looks at kinds and shapes alone, so that it takes no time."""

from typing import NamedTuple

import sparsemodel as sm

MOST_ROWS = 200  # of constraints on combinations of entries: each is a dense row in every sweep

ENTRYWISE = (sm.prox.L1, sm.prox.Box, sm.prox.LInfBall)
TYING = (sm.prox.Groups, sm.prox.L2, sm.prox.SortedL1)
PLANES = (sm.prox.Box, sm.prox.Affine, sm.prox.HalfSpace, sm.prox.Simplex)


class Roles(NamedTuple):
    """A simplex is among the penalties for its signs, and among the constraints for its sum."""

    losses: list[sm.Term]
    penalties: list[sm.Term]
    constraints: list[sm.Term]

    @property
    def coupled(self) -> list[sm.Term]:
        """The losses that are taken by their columns, of which there must be one. The rest add a diagonal."""
        return [term for term in self.losses if not (term.function.entrywise and term.selection)] or self.losses[:1]


def roles_in(p: sm.Composite) -> Roles | str:
    """Or why the method cannot take the problem."""
    roles, by_prox = Roles([], [], []), p.splitting.g.terms
    for term in p.terms:
        kind = type(term.function)
        if kind is sm.prox.Simplex and (term.selection is None or term.b.any()):
            return f"the term {term!r} is not a simplex of the entries themselves"
        if kind is sm.prox.Simplex:
            roles.penalties.append(term)
            roles.constraints.append(term)
        elif term in by_prox and kind in ENTRYWISE + TYING:
            if not term.is_set and term.b.any():
                return f"the term {term!r} is not centred at zero"
            roles.penalties.append(term)
        elif term.function.is_smooth or kind is sm.prox.L2:
            roles.losses.append(term)
        elif kind in PLANES:
            roles.constraints.append(term)
        else:
            return (
                f"the term {term!r} is no smooth loss, linear constraint, or sparse penalty on the entries themselves"
            )
    if all(term in by_prox for term in roles.losses):
        return "it needs a smooth loss, or a length, of combinations of the entries"
    if not roles.penalties:
        return "nothing in the problem makes the solution sparse"
    if sum(type(term.function) is sm.prox.SortedL1 for term in roles.penalties) > 1:
        return "it takes only one sorted l1 norm"
    rows = sum(map(rows_of, roles.constraints))
    if rows > MOST_ROWS:
        return f"it takes up to {MOST_ROWS} linear constraints beside bounds, and the problem has {rows:,}"
    return sm.Operator.too_large(rows, p.linear.size) or roles


def rows_of(constraint: sm.Term) -> int:
    f = constraint.function
    return f.b.size if isinstance(f, sm.prox.Affine) else constraint.b.size if isinstance(f, sm.prox.Box) else 1


def refusal(p: sm.Composite) -> str | None:
    return found if isinstance(found := roles_in(p), str) else None
