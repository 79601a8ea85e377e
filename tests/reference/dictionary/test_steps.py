"""Each step of the learners and of frame design, against CVXPY or a closed form."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from dictionary_problems import coherence, planted, unit
from sparsemodel_reference.dictionary.alternation import residuals, revived
from sparsemodel_reference.dictionary.coding import code
from sparsemodel_reference.dictionary.decorrelation import decorrelated
from sparsemodel_reference.dictionary.highdim import _sketch
from sparsemodel_reference.dictionary.ksvd import rank_one_fits
from sparsemodel_reference.dictionary.mod import optimal_directions
from sparsemodel_reference.dictionary.sidco import least_correlated

D, Y = planted(noise=0.2)
GRAM = D.T @ D - np.eye(12)


def minimum(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)


@pytest.mark.parametrize("radius", [0, 0.05, 3, 100])
def test_the_l1_ball_projection_of_a_matrix_and_the_prox_of_the_max_norm_are_cvxpys(radius):
    Z, projection = cp.Variable(GRAM.shape), sm.prox.project_l1_ball(GRAM, radius)
    minimum(cp.sum_squares(Z - GRAM), cp.sum(cp.abs(Z)) <= radius)
    assert projection == pytest.approx(Z.value, abs=1e-6)
    minimum(cp.sum_squares(Z - GRAM) / 2 + radius * cp.max(cp.abs(Z)))
    assert GRAM - projection == pytest.approx(Z.value, abs=1e-6)


@pytest.mark.parametrize("shape", [(2, 2), (3, 15), (8, 5), (15, 119)])
@pytest.mark.parametrize("radius", [1e-3, 0.3, 0.95])
@pytest.mark.parametrize("tied", [False, True])
def test_the_column_problem_of_sidco_is_solved_as_cvxpy_solves_it(shape, radius, tied):
    F = unit(np.random.default_rng(0).standard_normal((shape[0], shape[1] + 1)))
    H, h, f = np.hstack([F[:, 1:], -F[:, 1:], F[:, :1]]) if tied else F[:, 1:], F[:, 0], cp.Variable(shape[0])
    ours = least_correlated(H, h, radius)
    assert np.linalg.norm(ours - h) <= radius + 1e-14
    expected = cp.Problem(cp.Minimize(cp.norm_inf(H.T @ f)), [cp.norm(f - h) <= radius]).solve("CLARABEL")
    assert np.abs(ours @ H).max() == pytest.approx(expected, abs=1e-7)


def test_mod_is_least_squares_and_keeps_an_unused_atom():
    atoms = np.column_stack([D, np.eye(8)[0]])
    X = code(D, Y, 2)
    expected = unit(np.linalg.lstsq(X.toarray().T, Y.T)[0].T)
    X.resize(13, 200)
    assert optimal_directions(Y, atoms, X) == pytest.approx(np.column_stack([expected, atoms[:, 12]]), abs=1e-8)


def test_ksvd_tends_to_the_leading_singular_vectors():
    sparse = code(D, Y, 2)
    atoms, X = D.copy(), sparse.toarray()
    for j in range(12):
        users, X[j] = X[j] != 0, 0
        U, s, Vt = np.linalg.svd((Y - atoms @ X)[:, users])
        atoms[:, j], X[j, users] = U[:, 0], s[0] * Vt[0]
    assert np.abs(np.sum(rank_one_fits(Y, D, sparse, 100) * atoms, axis=0)) == pytest.approx(1, abs=1e-12)


def test_batch_coding_is_the_omp_solver_also_for_nearly_equal_atoms_and_many_signals():
    atoms, signals = unit(np.column_stack([D, D[:, 0] + 1e-4 * D[:, 1]])), planted(signals=1200, noise=1e-6)[1]
    expected = sm.solve(sm.SparseApproximation(atoms, signals, k=3), "omp").objective
    assert np.linalg.norm(signals - atoms @ code(atoms, signals, 3)) == pytest.approx(expected, rel=1e-9)


def test_unused_and_doubled_atoms_go_to_the_worst_residuals_and_the_fit_stays():
    X = code(D, Y, 2).tolil()
    X.resize(14, 200)
    X[12, :100], X[0, :100] = -X[0, :100], 0
    atoms, X = np.column_stack([D, -D[:, 0], np.eye(8)[0]]), X.tocsc()
    R = residuals(Y, atoms, X)
    errors = np.sum(R**2, axis=1)
    new, codes = revived(atoms, X, R, errors)
    assert new == pytest.approx(np.column_stack([D, unit(R[np.argsort(-errors)[:2]].T)]))
    assert new @ codes == pytest.approx(atoms @ X)


def test_a_pair_opens_evenly_to_the_bound_even_if_its_atoms_are_equal():
    pair = unit(np.array([[1, -1], [0.1, 0.1], [0, 0]]))
    assert decorrelated(pair, 0.5) == pytest.approx(np.array([[0.866, -0.866], [0.5, 0.5], [0, 0]]), abs=1e-3)
    assert coherence(decorrelated(pair[:, [0, 0, 0]], 0.3)) <= 0.3


@pytest.mark.parametrize("kind", ["gaussian", "hadamard"])
def test_a_sketch_keeps_lengths_on_average(kind):
    problem, rng = sm.DictionaryLearning(Y[:6], 12, 2), np.random.default_rng(0)
    sketches = [_sketch(kind, 4, problem, rng) for _ in range(1000)]
    assert np.mean([Phi.T @ Phi for Phi in sketches], axis=0) == pytest.approx(np.eye(6), abs=0.08)
