"""The greedy and non-convex solvers on easy problems, odd ones, and those with a known answer."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import STORAGES, gaussian
from recovery_problems import HD, HEURISTICS, NEED_K, NEED_NO_K, NONCONVEX, T, planted
from sparsemodel_reference.recovery import shrinkage
from sparsemodel_reference.recovery.continuation import Projection
from sparsemodel_reference.recovery.task import tasks_of

approx = pytest.approx


@pytest.mark.parametrize(("field", "storage"), [(float, "dense"), (complex, "sparse"), (float, "matrix-free")])
@pytest.mark.parametrize("name", HEURISTICS)
def test_an_easy_signal_is_recovered_in_any_units_field_and_storage(name, field, storage):
    A, x = planted(1, 48, 64, 3, float if name == "l0soft" else field)
    units = np.geomspace(1e-4, 1e4, 64) * {"dense": 1e20, "sparse": 1e-20, "matrix-free": 1}[storage]
    A, x = STORAGES[storage](A * units), 1e-9 * np.sign(x) / units
    p = sm.SparseApproximation(A, A @ x, k=3)
    result = sm.solve(p, name)
    assert result.status == "optimal" and result.x == approx(x, rel=1e-5, abs=0)
    if name in NEED_NO_K and name != "mp":
        assert sm.solve(sm.SparseApproximation(A, A @ x, sigma=0), name).x == approx(x, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", HEURISTICS)
def test_a_hard_signal_gets_the_same_answer_in_other_units(name):
    A, b = planted(2, 8, 20, 1)[0], np.arange(8.0) - 3
    units = 2.0 ** np.arange(-30, 30, 3)
    one, other = (sm.solve(sm.SparseApproximation(*data, k=3), name).x for data in [(A, b), (A * units, b * 2.0**70)])
    assert other * units / 2.0**70 == approx(one)


@pytest.mark.parametrize("name", [*HEURISTICS, "exhaustive"])
def test_degenerate_problems_get_the_right_answer_or_a_clear_status(name):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((5, 2)) @ rng.standard_normal((2, 4))
    A, b = np.c_[np.zeros(5), A, 2 * A[:, 0]], rng.standard_normal(5)
    unreached, solve = np.linalg.norm(b - A @ np.linalg.lstsq(A, b)[0]), partial(sm.solve, solver=name)
    for p in (
        sm.SparseApproximation(A, b, k=0),
        sm.SparseApproximation(A, 0 * b, k=2),
        sm.SparseApproximation(0 * A, b, k=2),
    ):
        assert solve(p).status == "optimal" and not solve(p).x.any()
    for k in (4, 100):
        result = solve(sm.SparseApproximation(A, b, k=k))
        assert result.status == "optimal" and result.objective == approx(unreached) and result.x[0] == 0
    beside = solve(sm.SparseApproximation(np.eye(3, 2), np.array([[0, 0, 1], [0, 0, 0], [1, 0, 1]]).T, k=1))
    assert beside.status == "optimal" and beside.x == approx(np.array([[0, 0, 1], [0, 0, 0]]))
    if name not in NEED_K:
        assert solve(sm.SparseApproximation(A, b, sigma=unreached / 2)).status == "infeasible"
        assert solve(sm.SparseApproximation(A, b, sigma=np.linalg.norm(b) * 1.01)).objective == 0
        result = solve(sm.SparseApproximation(A, b, sigma=unreached * 1.0001))
        assert result.status in ("optimal", "feasible") and (result.objective == 2 or name in ("mp", "gomp"))


def test_two_small_examples():
    for name in NEED_K:
        assert sm.solve(sm.SparseApproximation(T, [0.6, 0.8], k=1), name).x == approx([0, 0, 1])
    assert sm.solve(sm.BasisPursuit(T, [1, 1]), "omp").x == approx([0.25, 0, 1.25])


@pytest.mark.parametrize("b", [[3, 2, 0.5], [[3], [2], [0.5]]])
def test_sigma_is_a_norm_and_not_its_square(b):
    assert sm.solve(sm.SparseApproximation(np.eye(3), b, sigma=0.3), "omp").objective == 3


@pytest.mark.parametrize(("m", "n", "k", "signals"), [(30, 70, 12, ()), (24, 50, 9, (600,)), (500, 4000, 60, ())])
def test_omp_gives_the_answer_of_scikit_learn(m, n, k, signals):
    theirs = pytest.importorskip("sklearn.linear_model").orthogonal_mp
    A, b = planted(0, m, n, 1)[0], np.random.default_rng(1).standard_normal((m, *signals))
    np.testing.assert_allclose(sm.solve(sm.SparseApproximation(A, b, k=k), "omp").x, theirs(A, b, n_nonzero_coefs=k))
    sigma = 0.6 * m**0.5
    np.testing.assert_allclose(sm.solve(sm.SparseApproximation(A, b, sigma=sigma), "omp").x, theirs(A, b, tol=sigma**2))


@pytest.mark.parametrize("options", [{"k": 4}, {"k": 50}, {"sigma": 0}, {"sigma": 1e-6}, {"sigma": 0.5}])
def test_the_compiled_batch_equals_one_signal_at_a_time(options):
    A, rng = planted(0, 10, 16, 1)[0], np.random.default_rng(0)
    A[:, 1], A[:, 2] = A[:, 0] + 1e-5 * A[:, 1], 0
    X = rng.standard_normal((16, 60)) * (rng.random((16, 60)) < 0.15) * 10.0 ** rng.integers(-7, 1, (16, 60))
    X[:2, 0] = 1e4, -1e4
    B, A = A @ X, A * np.geomspace(0.01, 100, 16)
    together = sm.solve(sm.SparseApproximation(A, B, **options, budget=0), "omp").x
    for b, x in zip(B.T, together.T, strict=True):
        alone = sm.solve(sm.SparseApproximation(A, b, **options, budget=0), "omp", tol=1e-11).x
        assert np.linalg.norm(A @ (x - alone)) <= 1e-9 * np.linalg.norm(b)
        assert np.count_nonzero(x) == np.count_nonzero(alone)


def test_omp_tells_columns_apart_that_single_precision_cannot():
    A, x = planted(0, 400, 5000, 30)
    A[:, :2500] = A[:, 2500:] + 1e-7 * A[:, :2500]
    b = 1e40 * (A @ x + 0.01)
    ahead, plain = (sm.solve(sm.SparseApproximation(M, b, k=30, budget=0), "omp") for M in (A, STORAGES["sparse"](A)))
    assert ahead.support.tolist() == plain.support.tolist()


@pytest.mark.slow
def test_omp_looks_ahead_to_the_same_point_with_complex_data_of_a_wide_range():
    A, x = planted(0, 500, 4000, 30, complex)
    x[x != 0] *= np.geomspace(1, 1e-8, 30)
    assert sm.solve(sm.BasisPursuit(A, A @ x), "omp", tol=1e-12).x == approx(x, rel=1e-5, abs=0)


def test_weak_matching_pursuit_takes_the_first_column_that_is_good_enough():
    p = sm.SparseApproximation(np.eye(3), [1, 2, 3], k=1)
    assert [sm.solve(p, "mp", weak=weak).support.tolist() for weak in (1, 0.6, 0.3)] == [[2], [1], [0]]


def test_a_warm_start_on_the_right_support_is_kept():
    A, x = planted(0, 20, 60, 9)
    p = sm.SparseApproximation(A * 5, 5 * A @ x, k=9)
    assert sm.solve(p, "htp").status == "feasible" and sm.solve(p, "htp", x0=1.01 * x).x == approx(x)


def test_prony_needs_only_twice_as_many_samples_as_spikes():
    x = np.array([0, 2, 0, 0, -1, 0, 0, 0])
    for A in (
        sm.operators.fourier(8, range(4)),
        np.fft.fft(np.eye(8))[3:7],
        np.vander(np.linspace(-1, 1, 8), 4, True).T,
    ):
        assert sm.solve(sm.SparseApproximation(A, A @ x, k=2), "prony").x == approx(x)
    A = sm.operators.fourier(8, range(6))
    assert sm.solve(sm.SparseApproximation(A, A @ x, k=3), "prony").support.tolist() == [1, 4]
    for A, k, words in [
        (HD, 2, "Vandermonde"),
        (sm.operators.fourier(8, [0, 1, 2, 4]), 2, "consecutive"),
        (HD, 3, "2k"),
    ]:
        assert words in sm.explain(sm.SparseApproximation(A, np.ones(4), k=k)).refusals["prony"]


@pytest.mark.parametrize("name", ["omp", "gomp", "iht", "htp", "cosamp", "subspace-pursuit", "ipp", "sl0", "ide"])
def test_a_transform_is_never_written_out(name, monkeypatch):
    monkeypatch.setattr(sm.Operator, "max_entries", 1_000_000)
    rng, x = np.random.default_rng(0), np.zeros(8192)
    A, x[rng.choice(8192, 60, replace=False)] = sm.operators.dct(8192, rng.permutation(8192)[:2048]), 1 + rng.random(60)
    assert sm.solve(sm.SparseApproximation(A, A @ x, k=60), name).x == approx(x, abs=1e-4)


@pytest.mark.parametrize("sigma", [0, 0.05])
def test_one_table_shows_every_family_and_heuristics_are_feasible(sigma):
    A, x = planted(3, 8, 14, 2)
    p = sm.BPDN(A, A @ x, sigma) if sigma else sm.BasisPursuit(A, A @ x)
    report = sm.crosscheck(p, ["admm", "ipm", "exhaustive", *NEED_NO_K])
    assert report.ok and {row.verdict for row in report.rows} <= {"agrees", "heuristic"}
    assert {row.result.status for row in report.rows} <= {"optimal", "feasible"}
    assert all(row.result.support.size == 2 for row in report.rows if row.solver in ("omp", "ipp", "exhaustive"))
    assert {solver.name for solver in sm.solvers(p)}.isdisjoint([*NEED_K, "prony"])


@pytest.mark.parametrize("frame", ["tight", "plain", "low rank"])
def test_the_projection_is_that_of_cvxpy(frame):
    A, x = planted(0, 4, 8, 2)
    A = {"tight": HD, "plain": A, "low rank": A[[0, 1, 2, 2]] / np.linalg.norm(A[[0, 1, 2, 2]], axis=0)}[frame]
    z, v, b = cp.Variable(8), np.arange(8.0), A @ x + 0.01 * np.arange(4)
    cp.Problem(cp.Minimize(cp.sum_squares(z - v)), [cp.norm(A @ z - b) <= 0.1]).solve("CLARABEL")
    assert Projection(tasks_of(sm.BPDN(A, b, 0.1))[2](0))(v) == approx(z.value, abs=1e-4)


def test_the_shrinkages_minimise_their_penalties():
    u, v = np.linspace(0, 6, 6001)[:, None], np.linspace(0.013, 5.5, 40)
    scad = np.where(u <= 1, u, np.where(u <= 3.7, (7.4 * u - u**2 - 1) / 5.4, 2.35))
    cases = [(scad, partial(shrinkage.scad, a=3.7)), ((u > 0) / 2, shrinkage.hard)]
    cases += [(w * (1 - np.exp(-u / w)), partial(shrinkage.exponential, width=w)) for w in (0.2, 1, 30)]
    phases = np.sign(gaussian(np.random.default_rng(0), 40, complex))
    for penalty, shrink in cases:
        assert shrink(v * phases, 1.0) == approx(u[np.argmin(penalty + (u - v) ** 2 / 2, axis=0), 0] * phases, abs=1e-3)
    for smooth, step, shrink in [
        (lambda v: 1 - np.exp(-(v**2) / 4), 2, shrinkage.smooth_l0),
        (lambda v: v**2 / np.sqrt(v**2 + 16), 2, shrinkage.smooth_l1),
    ]:
        assert shrink(v, 2.0) == approx(v - step * smooth(v + 1e-20j).imag / 1e-20)


def test_ipp_reduces_to_isp():
    A, x = planted(0, 10, 30, 6)
    solve = partial(sm.solve, sm.BasisPursuit(A, A @ x), shrinkage="hard", extrapolation=0.5, refit=False, floor=0.01)
    assert solve("ipp").x == approx(solve("isp").x)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("mp", "weak", 0),
        ("gomp", "atoms", 0),
        ("iht", "step", -1),
        ("cosamp", "steps", 1.5),
        ("isp", "shrinkage", "scad"),
        ("ipp", "a", 2),
        ("ipp", "extrapolation", 1),
        ("irls-lp", "p", 1),
        *((name, "floor", 0) for name in NONCONVEX),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(sm.InputError, match=f"option {option} must be"):
        sm.solve(sm.SparseApproximation(T, [1, 1], k=1), name, **{option: value})
