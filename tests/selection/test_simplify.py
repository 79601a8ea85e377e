"""A simplified truss is a proven one, of fewer members, that says what it has cost."""

import itertools

import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel.forms.truss.chains import merged
from truss_problems import assert_stands, bracket, least_volume, on_a_wall


def ends_of(result):
    return result.members[["start", "end"]].to_numpy().tolist()


def test_a_chain_becomes_one_bar_at_no_cost_but_stops_at_a_load():
    chain = sm.TrussLayout.grid((6, 1), [0], [{5: (1, 0)}, {2: (3, 0)}])
    simple = sm.solve(chain).simplify()
    assert ends_of(simple) == [[0, 2], [2, 5]] and simple.areas == pytest.approx([3, 1])
    assert simple.extra_volume == pytest.approx(0, abs=1e-8) and "simplified" in str(simple)


@pytest.mark.parametrize(
    ("members", "bars"),
    [
        ([[0, 4], [4, 8], [2, 4], [4, 6]], [[0, 8], [2, 6]]),
        ([[0, 4], [4, 8], [4, 6]], [[0, 4], [4, 6], [4, 8]]),
        ([[0, 4], [4, 8], [2, 4], [4, 6], [3, 4], [4, 5]], [[0, 4], [2, 4], [3, 4], [4, 5], [4, 6], [4, 8]]),
        ([[0, 2], [0, 1], [1, 4]], [[0, 1], [1, 2], [1, 4]]),
    ],
    ids=["a crossing", "a junction", "three lines", "an overlap"],
)
def test_members_merge_only_where_no_force_changes_hands(members, bars):
    nodes = np.array([(x, y) for y in range(3) for x in range(3)], float)
    assert merged(nodes, np.array(members), np.ones(9, bool)).tolist() == bars


@pytest.mark.parametrize(
    "layout",
    [on_a_wall((11, 6)), on_a_wall((9, 5), self_weight=0.03), bracket(), bracket(joint_cost=0.2, compression=0.5)],
    ids=["plain", "weight", "domain", "joints"],
)
def test_the_simpler_layout_stands_and_is_optimal_on_its_own_bars(layout):
    result = sm.solve(layout)
    simple = result.simplify(0.1)
    assert simple.status == "optimal" and len(simple.members) < 0.7 * len(result.members)
    assert simple.volume == pytest.approx(least_volume(simple.form, simple.bars), rel=1e-6)
    assert simple.extra_volume == pytest.approx(simple.volume - result.volume) and result.extra_volume is None
    assert 0 < simple.extra_volume < 0.15 * result.volume
    assert_stands(simple)


def test_a_hairline_that_a_slight_case_needs_stays():
    layout = sm.TrussLayout([[0, 0], [1, 0], [1, 1]], [0, 2], [{1: (1, 0)}, {1: (0, 1e-5)}])
    assert sm.solve(layout).simplify().areas == pytest.approx([1, 1e-5])


def test_a_hairline_stays_if_the_rest_would_need_far_more_volume_without_it():
    nodes, cases = [[0, 0], [-1, 1e-3], [-1, -1e-3], [0, 1]], [{0: (1, 0)}, {0: (0, 5e-3)}]
    result = sm.solve(sm.TrussLayout(nodes, [1, 2, 3], cases, bars=[[0, 1], [0, 2], [0, 3]]))
    assert result.areas[2] < 0.01 * result.areas.max() and result.simplify().volume == pytest.approx(result.volume)


def test_listed_bars_gain_no_others():
    pairs = [pair for pair in itertools.combinations(range(12), 2) if sum(pair) % 5]
    nodes = np.random.default_rng(0).random((12, 2))
    simple = sm.solve(sm.TrussLayout(nodes, [0, 1], [{5: (0, -1)}, {7: (1, 0)}], bars=pairs)).simplify(0.5)
    assert set(map(tuple, ends_of(simple))) <= set(pairs)


def test_a_stiffest_truss_costs_the_volume_that_would_make_it_as_stiff_again():
    result = sm.solve(sm.Truss.cantilever(7, 13, volume=2))
    simple = result.simplify(0.2)
    again = sm.solve(simple.form.with_data(volume=2 + simple.extra_volume))
    assert simple.extra_volume > 1e-3 and again.compliance == pytest.approx(result.compliance, rel=1e-6)


@pytest.mark.parametrize(("lam", "threshold", "words"), [(None, 1, "share of the largest area"), (0.1, 0.01, "lam")])
def test_what_cannot_be_simplified_is_refused(lam, threshold, words):
    with pytest.raises(sm.InputError, match=words):
        sm.solve(sm.Truss.cantilever(3, 3, lam=lam)).simplify(threshold)
