from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel import Term, operators, prox
from sparsemodel_reference.composite import progress, systems
from sparsemodel_reference.composite.admm import admm
from sparsemodel_reference.composite.davis_yin import davis_yin
from sparsemodel_reference.composite.grid import best_transform
from sparsemodel_reference.composite.pdhg import pdhg
from sparsemodel_reference.composite.stencil import Stencil

SHAPE = (18, 14)
rng = np.random.default_rng(0)
PICTURE = (rng.random((6, 7)) < 0.5).repeat(3, 0).repeat(2, 1) + 0.1 * rng.standard_normal(SHAPE)
SEEN = rng.random(SHAPE) < 0.5
SEEN[0, 0] = True
BELL = np.outer([1, 3, 1], [1, 4, 6, 4, 1]) / 80


def differences(shape, axes=(0, 1)):
    return operators.vstack([operators.difference(shape, axis=axis) for axis in axes])


def dense(transform, gains):
    n = int(np.prod(transform.shape))
    return np.column_stack([transform.filtered(e, gains) for e in np.eye(n, dtype=transform.dtype)])


@pytest.mark.parametrize(
    ("shape", "axes"), [((18, 14), (0, 1)), ((15, 16), (0, 1)), ((12, 13, 3), (0, 1)), ((9, 8, 7), (0, 1, 2))]
)
def test_the_grid_is_read_from_products(shape, axes):
    transform, [fit] = best_transform([differences(shape, axes)], np.dtype(float), 2)
    assert (transform.shape, transform.axes, transform.is_periodic) == (shape, axes, False)
    assert fit.misfit < 1e-12


OPERATORS = {
    "periodic blur": (lambda: operators.convolution(BELL, SHAPE, "periodic"), True),
    "Fourier samples": (lambda: operators.fourier(SHAPE, rows=SEEN), True),
    "cosine samples": (lambda: operators.dct(SHAPE, rows=SEEN), True),
    "blur with dark edges": (lambda: operators.convolution(BELL, SHAPE), False),
    "slanted blur": (lambda: operators.convolution(np.eye(3) / 3, SHAPE, "valid"), False),
    "mask": (lambda: operators.mask(SHAPE, SEEN), False),
    "uneven gains": (lambda: operators.fourier(SHAPE, rows=SEEN) @ operators.diagonal(1 + PICTURE), False),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_a_transform_bounds_each_gram_matrix_and_meets_those_that_it_diagonalises(name):
    A, is_exact = OPERATORS[name][0](), OPERATORS[name][1]
    transform, fits = best_transform([A, differences(SHAPE)], A.dtype, 2)
    slacks = [
        np.linalg.eigvalsh(dense(transform, fit.bound) - B.toarray().conj().T @ B.toarray())
        for B, fit in zip([A, differences(SHAPE)], fits, strict=True)
    ]
    assert min(slack.min() for slack in slacks) > -1e-9
    assert (slacks[0].max() < 1e-9) == is_exact


@pytest.mark.parametrize("dtype", [float, complex])
def test_products_along_runs_are_those_of_the_matrix(dtype):
    weighted = sp.diags_array(np.repeat([1.0, 2.0], [100, 134])) @ operators.difference(SHAPE).matrix
    empty, scattered = sp.csr_array((20, 252)), sp.random_array((30, 252), density=0.05, rng=rng)
    M = sp.vstack([differences(SHAPE).matrix, empty, scattered, weighted])
    for B in (M, M.T):
        x = (rng.standard_normal(B.shape[1]) * (1 + 2j if dtype is complex else 1)).astype(dtype)
        total = np.ones(B.shape[0], dtype)
        Stencil(B).add_product(x, total)
        assert total == pytest.approx(1 + B @ x, abs=1e-13)


def models(X):
    blur, cosines = operators.convolution(BELL, SHAPE), operators.dct(SHAPE, rows=SEEN)
    fit = cp.sum_squares(X - PICTURE)
    return {
        "denoising": (fit + 0.2 * cp.tv(X), [], systems.TransformedSystem),
        "inpainting": (cp.tv(X), [X[SEEN] == PICTURE[SEEN]], systems.FactoredSystem),
        "deblurring": (cp.sum_squares(blur @ X - PICTURE) + 0.05 * cp.tv(X), [X >= 0], systems.TransformedSystem),
        "sensing": (cp.tv(X), [cosines @ X == cosines @ PICTURE], systems.TransformedSystem),
        "a given flux": (fit + 0.2 * cp.tv(X), [cp.sum(X) == 100], systems.FactoredSystem),
    }


@pytest.mark.parametrize("name", models(cp.Variable(SHAPE)))
def test_images_agree_with_cvxpy_by_the_system_that_suits_them(name, monkeypatch):
    cost, constraints, kind = models(cp.Variable(SHAPE))[name]
    used, solver = set(), systems.ADMMSystem.solver
    monkeypatch.setattr(systems.ADMMSystem, "solver", lambda self, *data: used.add(type(self)) or solver(self, *data))
    report = sm.crosscheck(cp.Problem(cp.Minimize(cost), constraints), ["admm", "pdhg"], time_limit=None)
    assert report.ok, report
    assert all(row.result.status == "optimal" for row in report.rows), report
    assert used == {kind}


def fourier_imaging(n):
    draws = np.random.default_rng(1)
    image = draws.random((4, 4)).repeat(n // 4, 0).repeat(n // 4, 1) * np.exp(1j * np.arange(n) / n)
    F = operators.fourier((n, n), rows=(draws.random((n, n)) < 0.3) | (np.add.outer(range(n), range(n)) < 3))
    samples = F @ image + 0.01 * draws.standard_normal(F.shape[0])
    priors = [Term(prox.L1(0.002), A) for A in (operators.dct((n, n)), differences((n, n)))]
    return sm.Composite([Term(prox.Squares(0.5), F, samples), *priors])


@pytest.mark.parametrize("solver", [admm, pdhg])
def test_the_first_proof_that_is_asked_for_passes_soon_after_the_point_is_good(solver):
    p, steps, first_good = fourier_imaging(32), 0, None
    optimum = sm.solve(p, "admm", tol=1e-7).objective
    for iterate in solver(p, p.zeros(), tol=1e-4):
        steps += iterate.steps
        first_good = first_good or (steps if p.objective(iterate.x) <= optimum * (1 + 1e-4) else None)
        if iterate.check:
            break
    assert steps <= 2 * first_good
    assert p.certificate(iterate.x, iterate.dual, 1e-4, False).passed
    assert np.abs(p.stack.K.H @ iterate.dual).max() < 1e-15


def test_a_kept_system_serves_only_problems_of_its_own_field():
    blur, D, kept = OPERATORS["periodic blur"][0](), differences(SHAPE), {}
    found = []
    for phase in (1.0, 1.0, 1j):
        p = sm.Composite([Term(prox.Squares(), blur, phase * PICTURE.ravel()), Term(prox.L1(0.1), D)])
        proof = next(iterate for iterate in admm(p, p.zeros(), workspace=kept) if iterate.check)
        found.append((kept["system"], p.objective(proof.x)))
    assert found[0][0] is found[1][0] is not found[2][0]
    assert found[2][1] == pytest.approx(found[0][1], rel=2e-6)


def test_a_wide_matrix_is_solved_with_through_its_rows():
    A = rng.standard_normal((20, 300))
    p = sm.Composite([Term(prox.L2(), A, A[:, :3].sum(axis=1)), Term(prox.L1(0.5), 300)])
    system = systems.system_for(p, [None], np.zeros(300, bool))
    shift, right = rng.uniform(1, 2, 300), rng.standard_normal(300)
    M = 3 * A.T @ (system.rows[0][:, None] * A) + np.diag(shift)
    assert system.solver(np.array([3.0]), shift)(right) == pytest.approx(np.linalg.solve(M, right))
    assert system.solver(np.array([6.0]), 2 * shift)(right) == pytest.approx(np.linalg.solve(2 * M, right))


@pytest.mark.parametrize("solver", [admm, pdhg, davis_yin])
def test_a_problem_without_a_solution_ends_by_itself(solver, monkeypatch):
    p = sm.Composite([Term(prox.L2Ball(1), 3), Term(prox.L2Ball(1), 3, 5.0), Term(prox.Squares(), np.tri(3))])
    monkeypatch.setattr(progress, "PATIENCE", 100)
    assert any(iterate.stopped == "stalled" for iterate in islice(solver(p, p.zeros()), 50))
