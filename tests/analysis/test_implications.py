"""The checks against each other, against brute force, and against what the solvers do."""

from collections import Counter
from itertools import combinations, pairwise, product

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import sparsemodel as sm
from l1_problems import TIGHT
from recovery_problems import HD, planted

an, approx = sm.analysis, pytest.approx
SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 200))]


def frame(seed):
    """Unit columns, from nearly equiangular to plainly random, and some with a repeated column."""
    rng = np.random.default_rng(seed)
    n, extra = 6 + seed % 3, 1 + seed % 2
    null = np.exp(2j * np.pi * np.arange(n) / n)
    A = scipy.linalg.null_space(np.ones((1, n)) if extra == 1 else np.array([null.real, null.imag])).T
    A = A + [0.01, 0.1, 1.0][seed // 2 % 3] * rng.standard_normal(A.shape)
    A[:, 0] = A[:, 1] if seed % 7 == 6 else A[:, 0]
    return A / np.linalg.norm(A, axis=0)


def chain(A, s):
    erc, nsp = an.exact_recovery_condition(A, s), an.nullspace_property(A, s)
    assert "undecided" not in (erc.verdict, nsp.verdict)
    by_coherence = s < (1 + 1 / an.coherence(A)) / 2 - 1e-9
    by_babel = an.babel(A, s) + an.babel(A, s - 1) < 1 - 1e-9
    return [by_coherence, by_babel, bool(erc), bool(nsp), an.spark(A).value > 2 * s, len(A) >= 2 * s]


@pytest.mark.parametrize("seed", SEEDS)
def test_each_condition_implies_the_next(seed):
    A = frame(seed)
    for s in (1, 2, 3):
        links, delta = chain(A, s), an.rip_constant(A, 2 * s).value
        assert all(later for earlier, later in pairwise(links) if earlier), links
        assert links[3] or delta >= 2**0.5 - 1
        assert links[4] or delta >= 1 - 1e-9
        assert an.rip_constant(A, s).value <= an.babel(A, s - 1) + 1e-9 <= (s - 1) * an.coherence(A) + 2e-9
    assert an.coherence(A) >= an.welch_bound(*A.shape) and an.spark(A).value >= 1 + 1 / an.coherence(A) - 1e-9


def test_those_matrices_break_the_chain_at_many_places():
    assert len(Counter(sum(chain(frame(seed), s)) for seed in range(7) for s in (2, 3))) >= 4


@pytest.mark.parametrize("seed", SEEDS)
def test_the_property_on_a_support_is_uniqueness_for_all_its_signs(seed):
    A = frame(seed) * np.random.default_rng(seed).uniform(0.7, 1.4, frame(seed).shape[1])
    S, x = [1, 3], np.zeros(A.shape[1])
    unique = []
    for signs in product((1, -1), repeat=2):
        x[S] = signs
        unique.append(bool(an.uniqueness(A, x)))
        assert not unique[-1] or sm.solve(sm.BasisPursuit(A, A @ x)).x == approx(x, abs=1e-5)
    kinds = [an.nullspace_property(A, S, kind) for kind in ("exact", "stable", "robust")]
    assert {check.verdict for check in kinds} == {"holds" if all(unique) else "fails"}
    assert kinds[1].lower <= an.exact_recovery_condition(A, S).upper


@pytest.mark.parametrize("seed", SEEDS)
def test_the_share_is_that_of_the_worst_circuit_whatever_the_rows_and_the_budget(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((4, 7)) * 10 ** rng.uniform(-1, 1, 7)
    circuits = np.sort([np.abs(scipy.linalg.null_space(A[:, S])[:, 0]) for S in combinations(range(7), 5)])
    mixed = 10 ** rng.uniform(-5, 5, (4, 1)) * np.vstack([A[:3], A.sum(axis=0)]) * 10.0 ** rng.integers(-30, 30)
    for s in (1, 2):
        alpha = (circuits[:, -s:].sum(axis=1) / circuits.sum(axis=1)).max()
        assert an.nullspace_property(mixed, s).value == approx(alpha)
        for M, budget in [(A, 1e6), (A, 2e7), (1j * A, 1e6)]:
            rough = an.nullspace_property(M, s, budget=budget)
            assert rough.lower - 1e-9 <= alpha <= rough.upper + 1e-9


@pytest.mark.parametrize("seed", SEEDS)
def test_bounds_past_the_budget_hold_the_true_value(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (5, 9)) * 10 ** rng.uniform(-0.2, 0.2, 9)
    ranks = (
        size for size in range(1, 7) for S in combinations(range(9), size) if np.linalg.matrix_rank(A[:, S]) < size
    )
    assert an.spark(A * 10 ** rng.uniform(-20, 20, 9)).value == next(ranks)
    for check in (
        an.spark,
        lambda A, **o: an.rip_constant(A, 3, **o),
        lambda A, **o: an.exact_recovery_condition(A, 2, **o),
    ):
        for budget in (0, 3e5):
            rough, exact = check(A, budget=budget), check(A)
            assert rough.lower <= exact.upper * (1 + 1e-9) and exact.lower <= rough.upper * (1 + 1e-9)


def test_the_robust_constant_and_the_complex_certificate_are_those_of_cvxpy():
    A, S = frame(1), [0, 2]
    rest, h = np.delete(A, S, axis=1), cp.Variable(len(A))
    check = an.nullspace_property(A, S, "robust")
    limits = [[A[:, S].T @ h == [1, sign], cp.abs(rest.T @ h) <= check.constants["rho"]] for sign in (1, -1)]
    assert check.value == approx(max(cp.Problem(cp.Minimize(cp.norm(h)), c).solve(**TIGHT) for c in limits))

    A, x = planted(0, 6, 10, 2, complex)
    h, on = cp.Variable(6, complex=True), x != 0
    problem = cp.Problem(cp.Minimize(cp.norm_inf(A[:, ~on].conj().T @ h)), [A[:, on].conj().T @ h == np.sign(x[on])])
    assert an.uniqueness(A, x).value == approx(problem.solve("CLARABEL"))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_error_exceeds_its_bound(seed):
    rng = np.random.default_rng(seed)
    A, s, sigma = frame(6 * seed) * 10.0 ** rng.integers(-6, 6), 1 + seed % 2, seed % 3 / 50
    x = rng.permutation(np.r_[1 + rng.random(s), 0.02 * (seed % 4 < 2) * rng.standard_normal(6 - s)])
    e, sigma = rng.standard_normal(5), sigma * np.linalg.norm(A[:, 0])
    error = sm.solve(sm.BPDN(A, A @ x + sigma * e / np.linalg.norm(e), sigma), tol=1e-9).x - x
    bounds = an.error_bounds(A, x, s, sigma)
    assert bounds.by or an.coherence(A) > 0.999
    assert np.abs(error).sum() <= bounds.l1 + 1e-7 and np.linalg.norm(error) <= bounds.l2 + 1e-7


@pytest.mark.parametrize("seed", range(10))
def test_greedy_solvers_recover_where_their_conditions_hold(seed):
    A, x = planted(seed, 40, 50, 2, complex if seed % 2 else float)
    A = A * np.geomspace(1e-3, 1e3, 50)
    x, p = x / np.geomspace(1e-3, 1e3, 50), sm.SparseApproximation(A, A @ (x / np.geomspace(1e-3, 1e3, 50)), k=2)
    assert an.exact_recovery_condition(A, x != 0, normalize=True)
    assert sm.solve(p, "omp").x == approx(x)
    assert (sm.solve(p, "thresholding").x == approx(x)) == bool(an.thresholding_condition(A, x, normalize=True))


@pytest.mark.parametrize("seed", range(20))
def test_the_inequalities_between_measures_of_sparsity(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.standard_cauchy((2, 12)) if seed % 2 else rng.random((2, 12))
    s, slack = 1 + seed % 5, 1 + 1e-12
    for p, q, c in [(1, 2, 0.5), (0.5, 1, 0.25), (0.5, 2, 0.32476)]:
        whole, tail = an.best_term_error(x, 0, p), an.best_term_error(x, s, q) / s ** (1 / q - 1 / p)
        assert tail <= c * whole * slack and tail <= (p / (q - p)) ** (1 / q) * an.weak_lp(x, p) * slack
        assert an.weak_lp(x, p) <= whole * slack
        assert an.weak_lp(x + z, p) <= 2 ** max(1, 1 / p) * (an.weak_lp(x, p) + an.weak_lp(z, p))
    assert abs(an.best_term_error(x, s) - an.best_term_error(z, s)) <= np.abs(x - z).sum()
    assert 2 * np.sort(np.abs(x))[::-1][s + 1] <= np.abs(x - z).sum() + an.best_term_error(z, s)
    assert an.gini(1e200 * x) == approx(np.abs(np.subtract.outer(abs(x), abs(x))).mean() / (2 * np.abs(x).mean()))


def test_past_the_budget_come_bounds_and_no_verdict():
    A, x = planted(0, 60, 120, 12)
    answers = [an.spark(A), an.rip_constant(A, 8), an.nullspace_property(A, 5), an.uniqueness(A, x, budget=0)]
    answers += [an.exact_recovery_condition(A, 2, budget=1e5), an.nullspace_property(A, 5, "robust")]
    assert all(answer.verdict == "undecided" and answer.lower < answer.upper for answer in answers)
    assert all("budget" in answer.reason for answer in answers[:5])
    with pytest.raises(sm.InputError, match="between .* and 61"):
        float(answers[0])
    assert an.nullspace_property(A, 31).verdict == "fails"  # a witness needs no enumeration
    assert an.nullspace_property(np.hstack([np.eye(64), scipy.linalg.hadamard(64) / 8]), 4).verdict == "holds"


@pytest.mark.parametrize("A", [np.c_[HD, np.zeros(4)], np.c_[HD, HD[:, 5]], np.zeros((2, 3))])
def test_zero_and_repeated_columns_guarantee_nothing(A):
    report = an.diagnose(A)
    assert (report.sparsest.value, report.basis_pursuit.value, report.omp.value) == (0, 0, 0)
    assert "nan" not in str(report).lower()
    x = np.eye(A.shape[1])[-1]
    checks = [an.nullspace_property(A, 1, kind) for kind in ("exact", "stable", "robust")]
    checks += [an.exact_recovery_condition(A, 1), an.uniqueness(A, x), an.thresholding_condition(A, x)]
    assert {check.verdict for check in checks} == {"fails"} and all(check.margin <= 0 for check in checks)
    assert an.nullspace_property(A, 0) and an.exact_recovery_condition(A, 0) and an.uniqueness(A, 0 * x)


def test_independent_columns_guarantee_everything_for_basis_pursuit():
    A = planted(0, 6, 4, 1)[0]
    assert an.diagnose(A).basis_pursuit.value == 4
    assert an.nullspace_property(A, 4, "robust") and an.uniqueness(A, np.ones(4)) and an.uniqueness(A, np.ones(4), "l0")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: an.coherence(np.c_[HD, np.zeros(4)]), "Column 8 of A is zero"),
        (lambda: an.spark([[1, np.nan]]), "NaN"),
        (lambda: an.spark(HD, budget=-1), "budget"),
        (lambda: an.rip_constant(HD, 9), "only 8 columns"),
        (lambda: an.nullspace_property(HD, [8]), "index 8"),
        (lambda: an.nullspace_property(HD, 1, rho=1), "below 1"),
        (lambda: an.nullspace_property(HD, 1, "exact", tau=1), "'robust'"),
        (lambda: an.uniqueness(HD, [1, 0]), "one per column"),
        (lambda: an.phase_boundary(2), "between 0 and 1"),
        (lambda: an.weak_lp([1], 0), "above 0"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()
