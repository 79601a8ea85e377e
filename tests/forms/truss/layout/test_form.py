"""What a layout is, and what its result tells."""

import math
import pickle

import numpy as np
import pytest

import sparsemodel as sm
from truss_problems import assert_stands, bracket, least_volume, on_a_wall

VARIANTS = {
    "plain": {},
    "limits": {"tension": 3, "compression": 0.5},
    "joints": {"joint_cost": 0.8},
    "weight": {"self_weight": 0.15},
    "all": {"tension": 2, "compression": 0.7, "joint_cost": 0.3, "self_weight": 0.05},
}
TRIANGLE = [[0, 0], [2, 0], [1, 1]]


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_each_variant_agrees_with_clarabel_over_every_pair_of_nodes(name, dimension):
    cases = [{11: (0, 1, -1)}, {5: (1, 0, 0.5), 8: (0, -1, 0)}]
    in_space = sm.TrussLayout.grid((3, 2, 2), [0, 3, 6, 9], cases, **VARIANTS[name])
    layout = on_a_wall((5, 3), **VARIANTS[name]) if dimension == 2 else in_space
    optimum = least_volume(layout)
    assert layout.to_cvxpy().problem.solve("CLARABEL") == pytest.approx(optimum, rel=1e-6)
    for solver in ("member-adding", "ipm", "clarabel", "highs"):
        result = sm.solve(layout, solver)
        assert result.status == "optimal" and result.volume == pytest.approx(optimum, rel=1e-6), solver
    assert_stands(sm.solve(layout))


def test_one_case_with_limits_of_1_is_the_known_cantilever():
    result = sm.solve(on_a_wall((21, 11), [{(20, 5): (0, -1)}]))
    assert result.solver == "member-adding" and result.volume == pytest.approx(70.74726, abs=5e-6)


def test_a_finer_grid_comes_nearer_to_michells_arch_from_above():
    force, span, stress = 1e5, 12, 2.5e8
    volumes = []
    for n in (2, 4, 8, 16):
        supports, load = {(0, 0): "pin", (span, 0): "y"}, {(span / 2, 0): (0, -force)}
        limits = {"tension": stress, "compression": stress}
        layout = sm.TrussLayout.grid((2 * n + 1, n + 2), supports, [load], spacing=span / 2 / n, **limits)
        volumes.append(sm.solve(layout).volume / (math.pi * force * span / (2 * stress)))
    assert volumes == sorted(volumes, reverse=True) and 1 < volumes[-1] < 1.005


def test_a_triangle_by_hand():
    cases = [{2: (0, -2)}, {2: (4, 0)}]
    result = sm.solve(sm.TrussLayout(TRIANGLE, {0: "pin", 1: "y"}, cases, tension=4, compression=2, joint_cost=1))
    root = math.sqrt(2)
    assert result.forces == pytest.approx(np.array([[1, -root, -root], [2, 2 * root, -2 * root]]))
    assert result.areas == pytest.approx([0.5, root / 2, root])
    assert result.stresses == pytest.approx(np.array([[2, -2, -1], [4, 4, -2]]))
    assert result.material == pytest.approx(4) and result.volume == pytest.approx(4.5 + 1.5 * root)
    assert result.volumes.sum() == pytest.approx(result.objective)
    assert result.reactions[1] == pytest.approx(np.array([[-4, -2], [0, 2], [0, 0]]))
    assert result.members["state"].tolist() == ["tension", "both", "compression"]
    assert result.members["stress_1"].tolist() == pytest.approx([4, 4, -2])
    assert "1 in tension, 1 in compression, 1 in both" in str(result)


@pytest.mark.parametrize(("force", "area"), [(-1, 1 / (1 - 0.25)), (1, 1 / (1 + 0.25))])
def test_the_weight_of_a_post_adds_to_a_load_or_relieves_it(force, area):
    result = sm.solve(sm.TrussLayout([[0, 0], [0, 2]], [0], [{1: (0, force)}], self_weight=0.25))
    assert result.areas == pytest.approx([area])
    assert result.reactions[0, 0] == pytest.approx([0, 0.5 * area - force])


def test_a_lift_that_no_stress_can_resist_is_held_down_by_weight():
    beam = sm.TrussLayout([[0, 0], [2, 0]], [0], [{1: (0, 3)}], self_weight=0.5)
    assert sm.solve(beam).areas == pytest.approx([6])
    assert sm.solve(beam.with_data(self_weight=0)).status == "infeasible"
    assert sm.solve(beam.with_data(load_cases=[{1: (0, -3)}])).status == "infeasible"


@pytest.mark.parametrize("max_length", [None, 2])
def test_a_bar_passes_over_a_node_only_where_that_can_pay(max_length):
    def post(**options):
        return sm.TrussLayout.grid((1, 3), [0], [{2: (0, -1)}], max_length=max_length, **options)

    assert [post().bar_count, post(joint_cost=1).bar_count, post(self_weight=0.1).bar_count] == [2, 3, 3]
    assert sm.solve(post(joint_cost=1)).volume == pytest.approx(3)


def test_new_data_bring_their_own_candidates():
    layout = on_a_wall((4, 3))
    sm.solve(layout)
    other = layout.with_data(joint_cost=1.0)
    assert sm.solve(other).volume == pytest.approx(least_volume(other), rel=1e-6)
    heavier = layout.with_data(load_cases=3 * layout.load_cases)
    assert sm.solve(heavier).volume == pytest.approx(3 * least_volume(layout), rel=1e-6)


@pytest.mark.parametrize("length", [1e-3, 1e2])
@pytest.mark.parametrize("solver", ["member-adding", "ipm", "clarabel"])
def test_units_change_nothing(length, solver):
    plain, force, stress = on_a_wall((5, 3), **VARIANTS["all"]), 1e5, 2.5e8
    limits = {"tension": plain.tension * stress, "compression": plain.compression * stress}
    rest = {"joint_cost": plain.joint_cost * length, "self_weight": plain.self_weight * stress / length}
    steel = plain.with_data(nodes=plain.nodes * length, load_cases=plain.load_cases * force, **limits, **rest)
    result = sm.solve(steel, solver)
    assert result.volume == pytest.approx(least_volume(plain) * force * length / stress, rel=1e-6)
    assert result.status == "optimal" and not sm.certify(steel, 1.001 * result.x, result.dual).passed


def test_clarabel_alone_solves_the_statement_in_si_units():
    cases = [{8: (0, -1e5)}, {44: (1e5, 5e4)}]
    steel = on_a_wall((9, 5), cases, spacing=0.5, tension=2.5e8, compression=1.5e8, self_weight=7.7e4)
    assert steel.to_cvxpy().problem.solve("CLARABEL") == pytest.approx(sm.solve(steel).volume, rel=1e-6)


@pytest.mark.parametrize("size", [1e-4, 1e-12, 0])
def test_a_slight_case_is_carried_to_its_own_digits(size):
    result = sm.solve(on_a_wall(cases=[{6: (0, -1)}, {24: (size, size)}], compression=0.5))
    assert result.status == "optimal" and result.forces[1].any() == bool(size)
    assert_stands(result)


def test_without_loads_there_are_no_members():
    result = sm.solve(sm.TrussLayout(TRIANGLE, [0, 1], [{}, {0: (1, 1)}], self_weight=1))
    assert result.status == "optimal" and result.members.empty and result.simplify().extra_volume == 0


def test_a_layout_survives_saving_and_its_result_pickling(tmp_path):
    layout = bracket(joint_cost=0.2, case_names=["down", "in"])
    sm.save(layout, tmp_path / "layout.npz")
    loaded, result = sm.load(tmp_path / "layout.npz"), pickle.loads(pickle.dumps(sm.solve(layout).simplify()))
    assert loaded.case_names == ("down", "in") and np.array_equal(loaded.ends(), layout.ends())
    assert result.volume - result.extra_volume == pytest.approx(sm.solve(loaded).volume)


def test_no_solver_of_the_plain_form_is_given_a_layout():
    sm.register("only-plain", solves=sm.Truss)(lambda p: p.zeros())
    with pytest.raises(sm.InputError, match="it solves Truss, not TrussLayout"):
        sm.solve(on_a_wall(), "only-plain")


def test_solvers_are_checked_and_compared_on_a_layout():
    layout = on_a_wall((4, 3), **VARIANTS["all"])
    assert sm.crosscheck(layout, ["member-adding", "ipm"]).ok and "member-adding" in str(sm.explain(layout))
    assert sm.compare(layout, ["member-adding", "ipm"]).to_frame()["proven"].all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"load_cases": {2: (0, -1)}}, r"For one case, pass \[loads\]"),
        ({"load_cases": []}, "one or more cases"),
        ({"load_cases": [{2: (0, 1)}, {5: (0, 1)}]}, r"In load_cases\[1\]: A load is at node 5"),
        ({"compression": -1}, "compression, the size of the limit, must be"),
        ({"tension": 0}, "tension must be"),
        ({"joint_cost": -1}, "joint_cost is negative"),
        ({"self_weight": math.nan}, "self_weight is NaN"),
        ({"case_names": ["a", "b"]}, "a text for each of the 1 cases"),
        ({"nodes": np.arange(10_000).reshape(-1, 2)}, "past the limit of 4,000 nodes"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(sm.InputError, match=words):
        sm.TrussLayout(**{"nodes": TRIANGLE, "supports": [0, 1], "load_cases": [{2: (0, -1)}]} | change)
