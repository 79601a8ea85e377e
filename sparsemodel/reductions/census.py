"""The size of the cone program that a problem would compile to, counted without compiling it."""

from __future__ import annotations

from typing import Any, NamedTuple

import scipy.sparse as sp

from sparsemodel import linalg, prox
from sparsemodel.forms.base import Form
from sparsemodel.forms.composite.form import POLYHEDRAL, Composite
from sparsemodel.forms.composite.symmetric import opened
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.linalg.counts import sparse_work
from sparsemodel.operators import Operator

NUMBERS_PER_ENTRY = 30  # in the copies that CVXPY and a backend make
ENTRIES_PER_UNKNOWN = 4  # assumed where the matrices are not at hand
PER_ROW = 3  # entries that a nonlinear atom adds for each entry of its argument
CURVED = (
    *("pnorm", "second_order_cone", "rotated_cone"),
    *("exp", "log", "log1p", "logistic", "log_sum_exp", "entr", "kl_div", "rel_entr"),
)


class Census(NamedTuple):
    nodes: int  # of the expression tree
    entries: float
    dense_work: float  # m·n·min(m, n), over the dense matrices
    sides: list[int]  # of the semidefinite blocks
    is_curved: bool = False  # whether it has cones beyond those of an LP or QP


def _dense_work(m: int, n: int) -> float:
    return float(m) * n * min(m, n)


def _of_operator(A: Operator) -> tuple[float, float]:
    """Its entries, and its dense work."""
    if len(parts := linalg.blocks(A)) > 1:
        return sum(_of_operator(part)[0] for part in parts), sum(_of_operator(part)[1] for part in parts)
    if found := linalg.repeated(A):
        entries, work = _of_operator(found[0])
        return found[1] * entries, found[1] * work
    return (A._built_entries, 0.0) if A.storage == "sparse" else (float(A.shape[0]) * A.shape[1], _dense_work(*A.shape))


def of_terms(form: Composite) -> Census:
    entries, work, sides = 0.0, 0.0, []
    for term in form.terms:
        f, (own, dense) = term.function, _of_operator(term.A)
        levels = len(set(f.weights)) if isinstance(f, prox.SortedL1 | prox.DotSort) else 1
        entries, work = entries + own + PER_ROW * levels * term.b.size, work + dense
        if isinstance(f, prox.Nuclear | prox.Spectral | prox.LogDet | prox.Semidefinite):
            sides.append(term.shape[0] if isinstance(f, prox.Semidefinite) else sum(term.shape))
    is_curved = any(type(term.function) not in (*POLYHEDRAL, prox.Box, prox.Huber) for term in form.terms)
    return Census(8 * len(form.terms), entries, work, sides, is_curved)


def of_statement(conic: Conic) -> Census:
    """No Parameter's value bears on it."""
    source = conic.source
    if "census" not in source.kept:
        source.kept["census"] = _counted(source)
    return source.kept["census"]


def _counted(source: Any) -> Census:
    from sparsemodel.cvxpy_internals import compiled_entries, kind

    work, sides, is_curved = 0.0, [], not source.kinds.isdisjoint(CURVED)
    for node in source.nodes:
        word = kind(node)
        if word == "variable" and (node.attributes["PSD"] or node.attributes["NSD"]):
            sides.append(node.shape[0])
        elif word == "matmul" and not node.is_constant():
            work += _of_product(node)
        elif word == "power":
            is_curved = is_curved or node.p.value not in (1, 2)
        elif word == "operator":
            work += _of_operator(node.operator)[1]
        elif word == "quad_form" and not sp.issparse(getattr(node.args[1], "value", None)):
            work += node.args[0].size ** 3 / 3
        elif word in ("semidefinite", "log_det", "nuclear", "spectral", "of_eigenvalues"):
            shape, twice = node.args[0].shape, 2 if node.args[0].is_complex() else 1
            sides.append(twice * (sum(shape[-2:]) if word in ("log_det", "nuclear", "spectral") else shape[-1]))
    entries = compiled_entries(source.nodes, source.layout.size) + PER_ROW * sum(n * n / 2 for n in sides)
    return Census(len(source.nodes), entries, work, sides, is_curved or bool(sides))


def _of_product(node: Any) -> float:
    left, right = node.args
    fixed, inner = (left, left.shape[-1]) if left.is_constant() else (right, right.shape[0])
    if not fixed.size or (not fixed.args and sp.issparse(fixed.value)):
        return 0.0
    return node.size * inner / fixed.size * _dense_work(inner, fixed.size // inner)


def census(form: Form) -> Census:
    form = opened(form)
    if isinstance(form, Conic):
        return of_statement(form)
    if isinstance(form, Composite):
        return of_terms(form)
    if isinstance(form, TrussLayout):  # long bars and shared areas tie all the equations of balance together
        in_all = len(form.f) * form.bar_count * (2.0 * form.nodes.shape[1] + 6)
        return Census(0, in_all, min(float(form.f.size) ** 3, sparse_work(in_all)), [])
    matrices: list[Operator] = []
    if isinstance(form, QP):
        matrices = [form.P, form.A_ub, form.A_eq]
    elif isinstance(form, LinearData):
        matrices = [form.A, form.W] if isinstance(form, GeneralizedLasso) else [form.A]
    else:
        entries = ENTRIES_PER_UNKNOWN * form.zeros().size
        return Census(0, entries, sparse_work(entries) / 10, [])
    entries = sum(linalg.entries(A) + sum(A.shape) for A in matrices)
    return Census(0, entries, sum(map(linalg.work, matrices)) / 10, [])


def why_too_large(form: Form) -> str | None:
    """Why compiling it would not fit in memory."""
    if not isinstance(opened(form), Conic | Composite):
        return None
    return linalg.too_large(NUMBERS_PER_ENTRY * census(form).entries)
