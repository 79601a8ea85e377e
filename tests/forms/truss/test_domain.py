"""No node or bar of either form lies outside the material."""

import itertools
import math
import sys

import numpy as np
import pytest
import shapely

import sparsemodel as sm
from sparsemodel.studies.fingerprint import digest
from truss_problems import ELL, WINDOW, bracket, least_volume

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]
TOP, TIP = [(0, 6), (1, 6), (2, 6)], {(6, 1): (0, -1)}


def is_material(points):
    x, y = np.moveaxis(points, -1, 0)
    return ((x <= 2 + 1e-9) | (y <= 2 + 1e-9)) & ~((abs(x - 3) < 0.5 - 1e-9) & (abs(y - 1) < 0.5 - 1e-9))


def sampled_bars(nodes, overlapping):
    """Those with all of many points along them in the bracket."""
    pairs = np.array(list(itertools.combinations(range(len(nodes)), 2)))
    start, end = nodes[pairs.T]
    is_inside = is_material(start + np.linspace(0, 1, 1201)[:, None, None] * (end - start)).all(axis=0)
    is_clear = [overlapping or math.gcd(*span.astype(int)) == 1 for span in end - start]
    return pairs[is_inside & is_clear]


@pytest.mark.parametrize("joint_cost", [0, 0.5])
@pytest.mark.parametrize("max_length", [None, 9])
def test_the_bars_are_those_that_stay_in_the_material_or_on_its_edge(joint_cost, max_length):
    layout = bracket(joint_cost=joint_cost, max_length=max_length)
    expected = sampled_bars(layout.nodes, overlapping=bool(joint_cost))
    assert len(layout.nodes) == 32 and is_material(layout.nodes).all()
    assert sorted(np.sort(layout.ends()).tolist()) == expected.tolist()
    assert sm.solve(layout).volume == pytest.approx(least_volume(layout, expected), rel=1e-6)


@pytest.mark.parametrize(("scale", "angle", "shift"), [(1e-3, 0, 0), (0.1, 0.7, 0), (1e2, 2, 0), (1, 0, 1e6)])
def test_units_and_turns_move_no_bar_over_the_edge(scale, angle, shift):
    layout = bracket(joint_cost=1)
    turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    nodes, outline, hole = (np.array(points) @ turn + shift for points in (layout.nodes, ELL, WINDOW))
    assert np.array_equal(layout.with_data(nodes=nodes, outline=outline, holes=[hole]).ends(), layout.ends())


def test_a_plain_truss_in_a_domain_is_one_of_listed_bars(tmp_path):
    truss = sm.Truss.grid((7, 7), TOP, TIP, outline=ELL, holes=[WINDOW])
    assert truss.bars.tolist() == sampled_bars(truss.nodes, overlapping=False).tolist()
    optimum = least_volume(bracket().with_data(load_cases=[TIP]), truss.bars)
    sm.save(truss, tmp_path / "truss.npz")
    for form in (truss, sm.load(tmp_path / "truss.npz")):
        assert sm.solve(form).objective == pytest.approx(optimum, rel=1e-6) and np.array_equal(form.outline, [ELL])
    assert truss.with_data(young=2).with_data(holes=None).bar_count > truss.bar_count


def test_a_truss_without_a_domain_keeps_the_digest_of_the_first_release():
    assert digest(sm.Truss.cantilever(3, 3)) == "bee02695174b31b3f98366a24d8028dd"
    assert digest(bracket()) != digest(bracket().with_data(holes=None))


def test_polygons_may_be_shapelys_or_closed_or_holes_alone():
    expected = bracket().ends()
    notch = [(2, 2), (7, 2), (7, 7), (2, 7)]
    for domain in (
        {"outline": shapely.Polygon(ELL, [WINDOW]), "holes": None},
        {"outline": np.array([*ELL[::-1], ELL[-1]]), "holes": WINDOW},
        {"outline": [[(0, 0), (6, 0), (6, 2), (0, 2)], [(0, 0), (2, 0), (2, 6), (0, 6)]]},
        {"outline": None, "holes": [shapely.Polygon(WINDOW), notch]},
    ):
        assert np.array_equal(bracket().with_data(**domain).ends(), expected)


def test_in_space_the_domain_is_a_prism():
    layout = sm.TrussLayout.grid((7, 7, 2), [(0, 6, 0), (2, 6, 0), (0, 6, 1)], [{(6, 1, 1): (0, 0, -1)}], outline=ELL)
    start, end = layout.nodes[layout.ends().T]
    x, y, _ = ((start + end) / 2).T
    assert len(layout.nodes) == 66 and (np.minimum(x, y) <= 2).all()
    assert np.count_nonzero((start == end)[:, :2].all(axis=1)) == 33 and sm.solve(layout).status == "optimal"


def test_a_part_without_a_support_carries_no_load():
    parts = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(3, 0, 4, 1)])
    layout = sm.TrussLayout.grid((5, 2), [0, 5], [{(1, 0): (1, 0)}, {(4, 0): (1, 0)}], outline=parts)
    assert "cannot carry load case 1 (counting from 0)" in sm.solve(layout).certificate.reason
    assert sm.solve(layout.with_data(load_cases=layout.load_cases[:1])).volume == pytest.approx(1)
    assert sm.solve(sm.Truss.grid((5, 2), [0, 5], {(4, 0): (1, 0)}, outline=parts)).status == "infeasible"


@pytest.mark.parametrize("form", [sm.Truss, sm.TrussLayout])
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"outline": [(0, 0), (4, 4), (4, 0), (0, 4)]}, r"The outline crosses or touches itself, at \(2, 2\)"),
        ({"holes": [WINDOW, [(1, 1), (2, 2), (2, 1), (1, 2)]]}, r"holes\[1\] crosses"),
        ({"outline": [(0, 0), (1, 1), (2, 2)]}, "no area"),
        ({"outline": [(0, 0), (1, 1)]}, "three or more corners"),
        ({"outline": [(0, 0, 0), (1, 0, 0), (0, 1, 0)]}, "prism"),
        ({"outline": [(0, 0), (4, 0), (4, np.nan)]}, "NaN"),
        ({"outline": "square"}, "must be an array of numbers"),
        ({"outline": []}, "outline is empty"),
        ({"outline": SQUARE, "holes": [SQUARE]}, "leave no material"),
        ({"outline": np.add(SQUARE, 10)}, "holds 0 of the grid's nodes"),
        ({"holes": [WINDOW], "loads": {(3, 1): (0, 1)}}, r"A load is at \(3, 1\), outside the domain"),
        ({"holes": [WINDOW], "loads": {8: (0, 1)}}, r"A load is at \(3, 1\), outside the domain"),
        ({"holes": [WINDOW], "loads": np.ones((25, 2))}, r"A load is at \(3, 1\), outside the domain"),
        ({"outline": SQUARE, "loads": {(5.5, 1): (0, 1)}}, r"A load is at \(5.5, 1\), outside the domain"),
        ({"holes": [WINDOW], "supports": [(3, 1)]}, r"A support is at \(3, 1\), outside the domain"),
    ],
)
def test_a_bad_domain_is_named(form, arguments, words):
    options = dict(arguments)
    supports, loads = options.pop("supports", [0]), options.pop("loads", {1: (1, 0)})
    with pytest.raises(sm.InputError, match=words):
        form.grid((5, 5), supports, loads if form is sm.Truss else [loads], **options)


def test_a_node_or_a_bar_that_the_user_lists_outside_is_named():
    nodes = [(0, 6), (0, 0), (6, 0)]
    with pytest.raises(sm.InputError, match=r"Node 3 is at \(5, 5\), outside the domain"):
        sm.Truss([*nodes, (5, 5)], [0], {}, outline=ELL)
    with pytest.raises(sm.InputError, match=r"Bar 1, from \(0, 6\) to \(6, 0\), runs outside"):
        sm.TrussLayout(nodes, [0], [{}], bars=[[0, 1], [0, 2]], outline=ELL)


def test_without_shapely_only_a_domain_asks_for_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    assert sm.Truss.cantilever(3, 3, holes=[]).holes is None
    with pytest.raises(ImportError, match=r'pip install "\.\[shapely\]"'):
        bracket()
