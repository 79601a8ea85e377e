"""Estimated seconds on a sum of terms: a time from its size, and a factor for how well a method suits it."""

import sparsemodel as sm
from sparsemodel_reference.shared.cost import level_at, seconds

CROSSING = 1e7  # the work of an interior-point step up to which a backend beats a splitting method
SPLITTING_SECONDS = 12.9e-3  # that the few hundred iterations of a splitting method take, however small the problem
FEW_TERMS = 5  # for which that holds: each further term adds calls to every iteration, and iterations too
LARGEST_HESSIAN, LARGEST_SYSTEM = 1e9, 3e10  # multiplications for Newton's method, and for one factorisation
LARGEST_SPARSE_SYSTEM = 3000  # unknowns


def _root_of_work(p: sm.Composite) -> float:
    nuclear = [sum(term.shape) for term in p.terms if isinstance(term.function, sm.prox.Nuclear)]
    work = sum(sm.linalg.work(term.A) for term in p.terms) + sum(10.0 * (n**2 / 2) ** 3 for n in nuclear)
    return seconds(level_at(CROSSING, work)) / 5


def _rows(p: sm.Composite) -> int:
    return sum(term.b.size for term in p.splitting.h.terms)


def _is_dense(p: sm.Composite) -> bool:
    return any(term.A.storage != "sparse" for term in p.splitting.h.terms)


def _dense_work(p: sm.Composite) -> float:
    return float(p.linear.size) ** 2 * (p.linear.size + _rows(p))


def _can_factorise(p: sm.Composite) -> bool:
    return "matrix-free" not in p.features and (not _is_dense(p) or _dense_work(p) <= LARGEST_SYSTEM)


def _suits_newton(p: sm.Composite) -> bool:
    return _can_factorise(p) and _dense_work(p) <= LARGEST_HESSIAN


def _has_one_prox(p: sm.Composite) -> bool:
    return p.splitting.h.is_smooth and not p.stack.is_smooth


def _by_splitting(p: sm.Composite, factorises: bool) -> float | None:
    if p.splitting.h.is_smooth:
        return None
    suits_factor = _can_factorise(p) and p.linear.size <= (_rows(p) if _is_dense(p) else LARGEST_SPARSE_SYSTEM)
    overhead = SPLITTING_SECONDS * (1 + max(len(p.terms) - FEW_TERMS, 0) / 2)
    return overhead + _root_of_work(p) * (1 if factorises == suits_factor else 2)


def newton(p: sm.Composite) -> float | None:
    return _root_of_work(p) * (1 if _suits_newton(p) else 2) if p.stack.is_smooth else None


def newton_cg(p: sm.Composite) -> float | None:
    return _root_of_work(p) if p.stack.is_smooth and not _suits_newton(p) else None


def working_set(p: sm.Composite) -> float | None:
    return _root_of_work(p) if _has_one_prox(p) else None


def fista(p: sm.Composite) -> float | None:
    return 2 * _root_of_work(p) if _has_one_prox(p) else None


def admm(p: sm.Composite) -> float | None:
    return 3 * _root_of_work(p) if _has_one_prox(p) else _by_splitting(p, factorises=True)


def pdhg(p: sm.Composite) -> float | None:
    return _by_splitting(p, factorises=False)
