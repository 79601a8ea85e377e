"""Message passing recovers what l1 cannot, learns its prior, and ends sanely where its assumptions fail."""

import numpy as np
import pytest
from scipy.stats import norm as normal

import sparsemodel as sm
from l1_problems import STORAGES, gaussian
from recovery_problems import planted
from sparsemodel_reference.recovery.amp import amp
from sparsemodel_reference.recovery.mixture import Mixture
from sparsemodel_reference.recovery.task import tasks_of

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def error(found, x):
    return np.linalg.norm(found - x) / np.linalg.norm(x)


def unrefitted(A, b, **options):
    """The posterior mean. With k at its largest every point is feasible, but for the cut to the k largest entries."""
    return sm.solve(sm.SparseApproximation(A, b, k=min(A.shape), budget=0), "amp", refit=False, **options)


@pytest.mark.parametrize(("field", "s"), [(float, 86), (complex, 110)])
def test_it_recovers_beyond_the_phase_transition_of_l1(field, s):
    A, x = planted(0, 200, 500, s, field)
    p = sm.BasisPursuit(A, A @ x)
    assert error(sm.solve(p, "amp").x, x) < 1e-10 and error(unrefitted(A, A @ x).x, x) < 1e-4
    assert sm.solve(p, "douglas-rachford", tol=1e-3).objective < 0.997 * p.objective(x)


def test_learned_means_recover_a_binary_signal_that_zero_means_cannot():
    A, x = planted(0, 200, 400, 120)
    x = 1.0 * (x != 0)
    assert error(unrefitted(A, A @ x, heavy_tailed=False).x, x) < 1e-4 < 0.1 < error(unrefitted(A, A @ x).x, x)


@pytest.mark.parametrize("noise", [1e-4, 1e-2])
def test_with_noise_of_an_unknown_level_the_error_is_near_that_of_knowing_the_support(noise):
    A, x = planted(0, 200, 400, 20)
    b = A @ x + noise * np.random.default_rng(1).standard_normal(200)
    oracle = np.zeros(400)
    oracle[x != 0] = np.linalg.lstsq(A[:, x != 0], b)[0]
    assert error(unrefitted(A, b).x, x) < 1.5 * error(oracle, x)


def test_damping_rescues_a_matrix_on_which_full_steps_diverge():
    A, x = planted(0, 100, 200, 10)
    A = A + 0.05
    assert error(unrefitted(A, A @ x, step=1).x, x) < 1e-4


@pytest.mark.parametrize("kind", ["large mean", "ill-conditioned", "rank 3", "one row"])
def test_where_it_diverges_it_ends_no_worse_than_zero_and_the_refit_is_feasible(kind):
    A, x = planted(0, 40, 80, 4)
    U, _, Vh = np.linalg.svd(A, full_matrices=False)
    A = {
        "large mean": A + 10,
        "ill-conditioned": U * np.geomspace(1, 1e-8, 40) @ Vh,
        "rank 3": U[:, :3] @ Vh[:3],
        "one row": A[:1],
    }[kind]
    b, seen = A @ x, []
    sm.solve(
        sm.BPDN(A, b, 0.9 * np.linalg.norm(b)), "amp", refit=False, callback=lambda step: seen.append(step.x.copy())
    )
    assert np.isfinite(seen).all() and error(A @ seen[-1], b) <= 1
    assert error(A @ sm.solve(sm.BasisPursuit(A, b), "amp").x, b) < 1e-9


def test_if_it_does_not_settle_it_ends_at_the_point_that_fitted_best():
    A, x = planted(0, 40, 80, 4)
    U, _, Vh = np.linalg.svd(A, full_matrices=False)
    A = U * np.geomspace(1, 1e-8, 40) @ Vh
    task = tasks_of(sm.BasisPursuit(A, A @ x))[2](0)
    runs = [[error(task.A @ z, task.b) for z in amp(task, steps=steps, refit=False)] for steps in range(10, 30)]
    assert all(misfits[-1] == min(misfits) for misfits in runs)
    assert any(misfits[-1] < misfits[-2] for misfits in runs)


@pytest.mark.parametrize("storage", STORAGES)
def test_its_course_does_not_depend_on_units_or_on_columns_of_zeros(storage):
    A, x = planted(0, 20, 40, 9)
    units = 2.0 ** np.arange(-20, 20)
    wider = STORAGES[storage](np.c_[A * units, np.zeros((20, 5))])
    one, other = unrefitted(A, A @ x, steps=8).x, unrefitted(wider, A @ x * 2.0**200, steps=8).x
    assert error(one, x) > 0.01 and other[:40] * units / 2.0**200 == approx(one) and not other[40:].any()


def test_a_transform_is_never_written_out(monkeypatch):
    monkeypatch.setattr(sm.Operator, "max_entries", 1_000_000)
    A, x = sm.operators.dct(8192, np.random.default_rng(0).permutation(8192)[:2048]), planted(0, 1, 8192, 60)[1]
    assert error(sm.solve(sm.SparseApproximation(A, A @ x, k=60), "amp").x, x) < 1e-6


def test_the_posterior_moments_are_those_of_numerical_integration():
    prior = Mixture(*np.array([[0.7, 0.2, 0.1], [0, 1, -2], [0, 0.5, 2]])[:, :, None])
    r, t = np.array([-3, 0.1, 1.5]), np.linspace(-20, 20, 40001)[:, None]
    density = (0.2 * normal.pdf(t, 1, 0.5**0.5) + 0.1 * normal.pdf(t, -2, 2**0.5)) * normal.pdf(r, t, 0.6) * 1e-3
    total = density.sum(axis=0) + 0.7 * normal.pdf(r, 0, 0.6)
    first, second = ((t**power * density).sum(axis=0) / total for power in (1, 2))
    mean, variance = prior.given(r, 0.36).moments()
    assert mean == approx(first) and variance == approx(second - first**2)


@pytest.mark.parametrize("field", [float, complex])
def test_em_learns_the_prior_that_made_the_data(field):
    rng, parts = np.random.default_rng(0), 2 if field is complex else 1
    x = (rng.random(20_000) < 0.3) * (2 + gaussian(rng, 20_000, field) * (0.5 / parts) ** 0.5)
    r, prior = x + gaussian(rng, 20_000, field) * (0.2 / parts) ** 0.5, Mixture.first_guess(0.1, 1, 1, False)
    for _ in range(60):
        prior = prior.given(r, 0.2).pooled(heavy_tailed=False)
    assert [prior.weights[1, 0], prior.means[1, 0], prior.variances[1, 0]] == approx([0.3, 2, 0.5], rel=0.05)
    assert prior.means[0, 0] == prior.variances[0, 0] == 0


@pytest.mark.parametrize(("option", "value"), [("components", 0), ("step", 0), ("steps", 2.5)])
def test_a_bad_option_is_named(option, value):
    with pytest.raises(sm.InputError, match=f"option {option} must be"):
        sm.solve(sm.SparseApproximation([[1, 0, 0.6], [0, 1, 0.8]], [1, 1], k=1), "amp", **{option: value})
