import numpy as np
import pytest

import sparsemodel as sm
from dictionary_problems import LEARNERS, coherence, patches, planted, unit

D, Y = planted()
PROBLEM = sm.DictionaryLearning(Y, 12, 2)
DCT = sm.dictionaries.overcomplete_dct((4, 4), 36)


def recovered(solver, seed):
    truth, signals = planted(20, 50, 3, 1500, seed, noise=0)
    found = sm.solve(sm.DictionaryLearning(signals, 50, 3), solver, seed=seed).dictionary
    return np.mean(np.abs(truth.T @ found).max(axis=1) > 0.99)


@pytest.mark.parametrize("solver", ["ksvd", *(pytest.param(s, marks=pytest.mark.slow) for s in ("mod", "online"))])
def test_nine_tenths_of_a_planted_dictionary_are_recovered_in_the_median_of_ten_seeds(solver):
    assert np.median([recovered(solver, seed) for seed in range(10)]) >= 0.9


@pytest.fixture(scope="module")
def learn():
    signals = patches(4, 1000)
    return lambda solver, **more: sm.solve(sm.DictionaryLearning(signals, 36, 3, **more), solver, x0=DCT, sweeps=20)


def test_a_higher_lam_buys_coherence_with_error_and_rinc_gets_far_below_bsc(learn):
    results = [learn("rinc", lam=lam) for lam in (5, 50, 500, 5000)]
    assert (np.diff([r.coherence for r in results]) < 0).all() and (np.diff([r.rmse for r in results[1:]]) > 0).all()
    assert results[-1].coherence < 0.23  # the Welch bound is 0.189
    baseline = learn("bsc", lam=5000)
    assert baseline.coherence > 2 * results[-1].coherence
    assert results[1].coherence < baseline.coherence and results[1].rmse < baseline.rmse


def test_a_tighter_bound_costs_error_and_cinc_pays_the_least(learn):
    errors = []
    for bound in (0.6, 0.35, 0.25):
        r = learn("cinc", max_coherence=bound)
        assert r.status == "feasible" and 0.98 * bound < coherence(r.x) <= bound + 1e-12
        errors.append(r.rmse)
    assert errors == sorted(errors)
    for other in (learn(solver, max_coherence=0.25) for solver in ("ipr", "ink-svd")):
        assert other.status == "feasible" and other.rmse > errors[-1]


@pytest.mark.parametrize("solver", ["cinc", "ipr", "ink-svd"])
def test_a_bound_that_no_dictionary_meets_ends_inaccurate(solver):
    # Five lines in a plane have a coherence of cos 36° = 0.809 or more, and a Welch bound of 0.612.
    with pytest.warns(sm.UnprovenWarning, match="exceeds max_coherence = 0.7"):
        result = sm.solve(sm.DictionaryLearning(Y[:2], 5, 1, max_coherence=0.7), solver, sweeps=3)
    assert result.status == "inaccurate" and result.coherence > 0.809


def test_a_learner_is_never_given_a_constraint_that_it_would_ignore():
    with pytest.raises(sm.InputError, match="does not handle a bound on coherence.*cinc"):
        sm.solve(sm.DictionaryLearning(Y, 12, 2, max_coherence=0.5), "ksvd")


@pytest.mark.parametrize("solver", LEARNERS)
def test_a_run_repeats_from_its_seed_in_any_units(solver):
    first, again, other = (sm.solve(PROBLEM, solver, seed=seed, sweeps=5) for seed in (1, 1, 2))
    assert np.array_equal(first.x, again.x) and not np.allclose(first.x, other.x) and first.iterations == 5
    scaled = sm.solve(sm.DictionaryLearning(2.0**-100 * Y, 12, 2), solver, seed=1, sweeps=5)
    assert scaled.x == pytest.approx(first.x, abs=1e-9)


@pytest.mark.parametrize("solver", LEARNERS)
@pytest.mark.parametrize("signals", [Y[:, :5], 0 * Y, Y[:, :9] * (np.arange(9) < 4)], ids=["few", "all 0", "some 0"])
def test_fewer_signals_than_atoms_are_fitted_exactly(solver, signals):
    result = sm.solve(sm.DictionaryLearning(signals, 12, 2), solver)
    assert result.status == "feasible" and result.x @ result.codes == pytest.approx(signals, abs=1e-10)


@pytest.mark.parametrize("solver", ["ksvd", "mod", "online"])
def test_a_complex_dictionary_is_recovered(solver):
    rng = np.random.default_rng(0)
    truth = unit(D + 1j * planted(seed=1)[0])[:, :6]
    signals = truth[:, np.arange(120) % 6] * np.exp(1j * rng.uniform(0, 7, 120))
    found = sm.solve(sm.DictionaryLearning(signals, 6, 1), solver, x0=truth + 0.2 * rng.standard_normal((8, 6))).x
    assert np.abs(truth.conj().T @ found).max(axis=1) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("solver", ["ksvd", "highdim"])
def test_ctrl_c_inside_the_coding_keeps_the_best_dictionary_so_far(solver):
    calls = iter(range(30 if solver == "highdim" else 6))

    @sm.register("interrupted-omp", solves=sm.SparseApproximation, handles=["many-signals"], exact=False)
    def coder(p):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return sm.solve(p, "omp").x

    with pytest.warns(sm.UnprovenWarning, match="interrupted"):
        r = sm.solve(PROBLEM, solver, coder="interrupted-omp")
    seen = [point.objective for point in r.history[1:]]
    assert (r.status, r.stopped) == ("feasible", "interrupted") and r.objective == min(seen) < seen[0]


def test_a_worse_sweep_does_not_replace_a_better_one():
    @sm.register("forgetful", solves=sm.DictionaryLearning, exact=False)
    def forgetful(p):
        yield from (sm.Iterate(x, check=True) for x in (D, planted(seed=1)[0]))

    assert np.array_equal(sm.solve(PROBLEM, "forgetful").x, D)


def test_any_registered_solver_codes_even_one_for_single_signals():
    @sm.register("one-atom", solves=sm.SparseApproximation, exact=False)
    def one_atom(p):
        scores = p.A.H @ p.b
        return scores * (np.abs(scores) == np.abs(scores).max())

    few = sm.DictionaryLearning(Y[:, :30], 12, 2)
    assert np.count_nonzero(sm.solve(few, "mod", coder="one-atom", sweeps=1).codes, axis=0).max() == 1
    assert sm.solve(few, "ksvd", coder="exhaustive", sweeps=1, x0=D).relative_error < 0.05


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("ksvd", {"coder": "opm"}, "Did you mean 'omp'"),
        ("ksvd", {"coder": "fista"}, "cannot take this problem"),
        ("ksvd", {"coder": len}, "coder must be"),
        ("mod", {"sweeps": 0}, "sweeps must be"),
        ("mod", {"seed": -1}, "seed must be"),
        ("online", {"batch_size": 0.5}, "batch_size must be"),
        ("rinc", {"decay": 1}, "decay must be"),
        ("bsc", {"weight": np.nan}, "weight must be"),
        ("highdim", {"sketch": "srht"}, "'hadamard'"),
        ("highdim", {"sketch_size": 4}, "if sketch_size is given"),
        ("highdim", {"sketch": "gaussian", "sketch_size": 9}, "the dimension, 8"),
        ("highdim", {"base": np.eye(5)}, "8 rows"),
        ("highdim", {"base": "dct"}, "base must be"),
        ("highdim", {"client": 4}, "Client"),
    ],
)
def test_a_bad_option_is_named(solver, options, message):
    with pytest.raises(sm.InputError, match=message):
        sm.solve(PROBLEM, solver, **options)


@pytest.mark.parametrize(
    ("point", "broken"),
    [
        (lambda p: 2 * sm.solve(p).x, "gives a feasible point"),
        (lambda p: unit(np.random.default_rng(0).standard_normal(p.zeros().shape)), "does better than chance"),
        (lambda p: sm.solve(p, seed=np.random.default_rng().integers(2**32)).x, "repeats its result"),
    ],
)
def test_conformance_finds_fault_without_a_truth(point, broken):
    sm.register("faulty", solves=sm.DictionaryLearning, exact=False)(point)
    report = sm.conformance("faulty")
    assert not report.ok and broken in [failure.property for failure in report.failures]
    assert "sm.DictionaryLearning" in report.failures[0].snippet
