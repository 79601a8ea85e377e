"""No wrong layout passes, and each bound is one."""

import numpy as np
import pytest

import sparsemodel as sm
from truss_problems import directions_and_lengths, least_volume, on_a_wall, weights_on_nodes

EVERYTHING = {"tension": 2, "compression": 0.7, "joint_cost": 0.3, "self_weight": 0.05}


def pulls(layout, u):
    """For motions with a row per node in each case."""
    bars = layout.ends()
    B, lengths = directions_and_lengths(layout, bars)
    stretches = u[:, ~layout.supports] @ B
    plastic = np.maximum(layout.tension * stretches, -layout.compression * stretches).sum(axis=0)
    return (plastic - np.einsum("bnd,knd->b", weights_on_nodes(layout, bars), u)) / (lengths + layout.joint_cost)


def test_the_optimum_passes_without_a_dual_and_a_good_layout_of_short_bars_does_not():
    layout, short = on_a_wall(**EVERYTHING), on_a_wall(max_length=1.5, **EVERYTHING)
    result, other = sm.solve(layout), sm.solve(short)
    assert sm.certify(layout, result.x).passed
    numbers, x = {tuple(ends): k for k, ends in enumerate(layout.ends())}, layout.zeros().reshape(3, -1)
    x[:, [numbers[tuple(sorted(ends))] for ends in short.ends()]] = other.x.reshape(3, -1)
    verdict = sm.certify(layout, x.ravel(), other.dual)
    assert not verdict.passed and verdict.bound <= result.volume < 0.99 * verdict.attained


def test_the_dual_holds_on_every_bar_and_does_the_work_of_the_volume():
    result = sm.solve(layout := on_a_wall(**EVERYTHING))
    assert pulls(layout, layout.at_nodes(result.dual)).max() == pytest.approx(1, abs=1e-9)
    assert np.sum(layout.f * result.dual) == pytest.approx(result.volume)


@pytest.mark.parametrize("options", [{}, EVERYTHING], ids=["plain", "everything"])
def test_the_interval_holds_the_optimum_whatever_the_witnesses(options):
    layout, rng = on_a_wall((5, 3), **options), np.random.default_rng(0)
    result, optimum = sm.solve(layout), least_volume(layout)
    for noise in (1e-5, 1e-4, 1e-3):
        x = result.x * (1 - noise * rng.random(result.x.size))
        u = result.dual * (2 + noise * rng.standard_normal(result.dual.shape))
        low, high = (verdict := layout.certificate(x, u, 0.1, careful=True)).bound, verdict.attained
        assert optimum * (1 - 100 * noise) < low <= optimum * (1 + 1e-7)
        assert optimum * (1 - 1e-7) <= high < optimum * (1 + 100 * noise)


@pytest.mark.parametrize(
    ("row", "factor", "words"),
    [(0, 0.999, "stresses exceed"), (0, 1.001, "gap"), (1, 0.999, "out of balance"), (2, 0, "out of balance")],
)
def test_a_flaw_in_the_areas_or_in_any_case_is_named_however_slight_the_case(row, factor, words):
    result = sm.solve(layout := on_a_wall(cases=[{6: (0, -1)}, {6: (1e-9, 0)}]))
    x = result.x.reshape(3, -1).copy()
    x[row] *= factor
    verdict = sm.certify(layout, x.ravel(), result.dual)
    assert not verdict.passed and words in verdict.reason


def test_a_negative_area_buys_nothing():
    result = sm.solve(layout := on_a_wall())
    x = result.x.copy()
    first, second = np.flatnonzero(result.areas == 0)[:2]
    x[[first, second]] = 1 / layout.lengths[first], -1 / layout.lengths[second]
    assert "below 0" in sm.certify(layout, x, result.dual).reason


def test_a_chain_that_balances_only_at_the_right_weights_is_proven():
    nodes, bars = [[0, 0], [1, -1], [2, -1.2], [3, 0]], [[0, 1], [1, 2], [2, 3]]
    chain = sm.TrussLayout(nodes, [0, 3], [{1: (0, -1)}], self_weight=0.1, bars=bars)
    result = sm.solve(chain)
    assert result.volume == pytest.approx(least_volume(chain, chain.bars), rel=1e-6)
    x = result.x * (1 + 1e-9 * np.arange(6))
    assert chain.certificate(x, result.dual, 1e-6, careful=False).passed


@pytest.mark.parametrize("solver", ["auto", "ipm", "clarabel"])
def test_the_case_that_cannot_be_carried_is_named_with_its_mechanism(solver):
    cases = [{5: (1, 0.5)}, {5: (0, -1e-9)}, {}]
    layout = sm.TrussLayout.grid((3, 2), [0], cases, case_names=["pull", "snow", "calm"])
    result = sm.solve(layout, solver)
    assert result.status == "infeasible" and "cannot carry load case 1 ('snow'): node 5" in result.certificate.reason
    assert not result.ray[[0, 2]].any() and np.sum(layout.load_cases * result.ray) > 1e-10
    assert pulls(layout, result.ray).max() < 1e-12


@pytest.mark.parametrize("solver", ["member-adding", "ipm", "clarabel", "highs"])
def test_a_truss_that_cannot_bear_its_own_weight_is_infeasible_with_a_ray(solver):
    layout = on_a_wall((5, 2), self_weight=3)
    result = sm.solve(layout, solver)
    assert least_volume(layout) == np.inf and result.status == "infeasible"
    assert "its own weight" in result.certificate.reason
    assert pulls(layout, result.ray).max() < 1e-12 and np.sum(layout.load_cases * result.ray) > 1e-3


@pytest.mark.parametrize(("weight", "status"), [(0.999, "optimal"), (1.001, "infeasible")])
def test_a_post_stands_up_to_the_height_that_its_strength_allows(weight, status):
    post = sm.TrussLayout([[0, 0], [0, 2]], [0], [{1: (0, -1)}], self_weight=weight)
    assert sm.solve(post).status == status
    assert post.ray_certificate(None, np.array([[0.0, -1.0]]), 1e-6).passed == (status == "infeasible")
