import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from dictionary_problems import coherence, planted, unit

D, Y = planted()
GOLDEN = (1 + 5**0.5) / 2
ICOSAHEDRON = unit(np.array([np.roll([0, 1, sign * GOLDEN], i) for i in range(3) for sign in (1, -1)]).T)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sm.DictionaryLearning(np.where(Y > 1, np.nan, Y), 12, 2), "Y contains NaN at index"),
        (lambda: sm.DictionaryLearning(Y[:, :0], 12, 2), "no signals"),
        (lambda: sm.DictionaryLearning(Y[0], 12, 2), "a column for each signal"),
        (lambda: sm.DictionaryLearning(1e90 * Y, 12, 2), "Change its units"),
        (lambda: sm.DictionaryLearning(Y, 12, 9), "k is 9, above the dimension of the signals, 8"),
        (lambda: sm.DictionaryLearning(Y, 3, 4), "only 3 atoms"),
        (lambda: sm.DictionaryLearning(Y, 12, 0), "k must be a whole number of 1"),
        (lambda: sm.DictionaryLearning(Y, 2.5, 2), "atoms must be a whole number"),
        (lambda: sm.DictionaryLearning(Y, 10**9, 2), "past the limits"),
        (lambda: sm.DictionaryLearning(Y, 12, 2, max_coherence=0.2), "below the Welch bound.*0.2132"),
        (lambda: sm.DictionaryLearning(Y, 12, 2, max_coherence=30), "bounds a cosine"),
        (lambda: sm.DictionaryLearning(Y, 12, 2, max_coherence=0.5, lam=1), "not both"),
        (lambda: sm.DictionaryLearning(Y, 12, 2, lam=-1), "lam is negative"),
        (lambda: sm.DictionaryLearning(Y, 12, 2).codes(D[:, :5]), "has shape"),
        (lambda: sm.FrameDesign(0, 3), "dim must be"),
        (lambda: sm.FrameDesign(3, np.nan), "size must be"),
        (lambda: sm.FrameDesign(10**9, 3), "past the limits"),
        (lambda: sm.FrameDesign(3, 6).to_cvxpy(), "not convex"),
    ],
)
def test_bad_input_is_refused_by_its_cause(make, message):
    with pytest.raises(sm.InputError, match=message):
        make()


@pytest.mark.parametrize("phase", [1, 1 + 2j])
def test_the_forms_own_pursuit_is_that_of_the_omp_solver(phase):
    rng = np.random.default_rng(0)
    atoms = rng.uniform(0.1, 10, 12) * (D + (phase - 1) * rng.standard_normal(D.shape))
    signals = np.column_stack([phase * Y[:, :30], np.zeros(8), atoms[:, 3]])
    expected = np.column_stack([sm.solve(sm.SparseApproximation(atoms, y, k=3), "omp").x for y in signals.T])
    codes = sm.DictionaryLearning(signals, 12, 3).codes(atoms).toarray()
    assert codes == pytest.approx(expected, abs=1e-10)
    assert np.array_equal(codes != 0, expected != 0)


def test_a_result_gives_the_dictionary_the_codes_the_error_and_the_coherence():
    problem = sm.DictionaryLearning(Y, 12, 2, lam=0.5)
    r = sm.solve(problem)
    misfit = np.linalg.norm(Y - r.dictionary @ r.codes)
    assert r.status == "feasible" and np.array_equal(r.x, r.dictionary)
    assert np.count_nonzero(r.codes, axis=0).max() == 2 and np.array_equal(r.dual.toarray(), r.codes)
    assert (r.rmse, r.relative_error) == pytest.approx((misfit / 40, misfit / np.linalg.norm(Y)))
    assert r.coherence == pytest.approx(coherence(r.x))
    assert [r.objective, problem.objective(r.x)] == pytest.approx([misfit**2 / 2 + 0.5 * coherence(r.x)] * 2)
    assert "Welch bound" in str(r)


def test_no_dictionary_is_called_optimal_not_even_an_exact_one():
    certificate = sm.certify(sm.DictionaryLearning(np.eye(3), 3, 1), np.eye(3))
    assert certificate.objective == certificate.infeasibility == 0 and not certificate.passed


def test_codes_are_used_only_if_they_hold():
    problem, dense = sm.DictionaryLearning(Y, 12, 2), np.linalg.lstsq(D, Y)[0]
    for false in (dense, sp.csr_array(dense), dense[:3], np.full_like(dense, np.nan), "codes", 1j * problem.codes(D)):
        assert sm.certify(problem, D, false).objective == problem.objective(D) > 0.1
    assert sm.certify(problem, D, 0 * dense).objective == pytest.approx(np.sum(Y**2) / 2)


def test_long_atoms_and_a_missed_bound_are_infeasible():
    assert sm.certify(sm.DictionaryLearning(Y, 12, 2), 1.01 * D).infeasibility == pytest.approx(0.01)
    missed = sm.certify(sm.DictionaryLearning(Y, 12, 2, max_coherence=0.4), D)
    assert missed.infeasibility == pytest.approx(coherence(D) / 0.4 - 1) and "max_coherence" in missed.reason


def test_only_a_frame_of_unit_columns_at_the_welch_bound_is_optimal():
    problem, bent = sm.FrameDesign(3, 6), unit(ICOSAHEDRON + 1e-4 * np.eye(3, 6))
    assert sm.certify(problem, ICOSAHEDRON).proves == "optimal"
    for other in (bent, 0.5 * ICOSAHEDRON, ICOSAHEDRON * (np.arange(6) > 0), problem.zeros()):
        assert not sm.certify(problem, other).passed
    assert sm.certify(problem, bent).gap == pytest.approx(1 - 5**-0.5 / coherence(bent))


@pytest.mark.parametrize(("dim", "size", "least"), [(4, 4, 0), (5, 2, 0), (3, 1, 0), (1, 1, 0), (1, 4, 1)])
def test_frames_that_need_no_search_are_optimal(dim, size, least):
    r = sm.solve(sm.FrameDesign(dim, size))
    assert (r.status, r.coherence, r.iterations, r.frame.shape) == ("optimal", least, 0, (dim, size))
