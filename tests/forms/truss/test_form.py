"""What a truss is, and what its result tells."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest

import sparsemodel as sm
from truss_problems import by_cvxpy, directions_and_lengths, roof, scattered

SMALL, LARGE = (6, 39, [0, 13, 25, 38]), (16, 50, [0, 16, 33, 49])
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ((5, 5), 200),
        ((20, 20), 48_934),
        ((25, 25), 119_040),
        ((30, 30), 246_690),
        ((39, 6), 16_651),
        ((50, 16), 194_810),
        ((50, 50), 1_901_930),
        pytest.param((100, 100), 30_398_894, marks=pytest.mark.slow),
    ],
)
def test_the_published_numbers_of_bars(shape, count):
    assert sm.Truss.grid(shape, [0], {1: (0, 1)}).bar_count == count


@pytest.mark.parametrize("max_length", [None, 0.25])
@pytest.mark.parametrize("shape", [(4, 6), (3, 4, 3)])
def test_no_bar_of_a_grid_passes_through_a_node(shape, max_length):
    truss = sm.Truss.grid(shape, [0], {}, spacing=0.1, max_length=max_length)
    cells = np.round(truss.nodes * 10).astype(int)
    pairs = itertools.combinations(range(len(cells)), 2)
    clear = [(p, q) for p, q in pairs if math.gcd(*(cells[q] - cells[p])) == 1]
    expected = [(p, q) for p, q in clear if math.dist(truss.nodes[p], truss.nodes[q]) <= (max_length or 9)]
    assert sorted(map(tuple, np.sort(truss.ends()))) == expected


@pytest.mark.parametrize(
    ("bridge", "lam", "optimum"),
    [(SMALL, None, 25.04245656), (SMALL, 1e-4, 2.50398441e-3), (LARGE, None, 41.90474536), (LARGE, 1e-4, 4.1894678e-3)],
)
def test_the_known_optima_of_both_bridges_in_both_forms(bridge, lam, optimum):
    result = sm.solve(sm.Truss.bridge(*bridge, lam=lam))
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=2e-8)


def test_a_roof_by_hand():
    result = sm.solve(roof(young=4, volume=2))
    assert result.forces == pytest.approx([4, 4, -5, -5, 0]) and result.forces[4] == 0
    assert result.volumes == pytest.approx(2 * np.array([16, 16, 25, 25, 0]) / 82)
    assert result.members["state"].tolist() == ["tension"] * 2 + ["compression"] * 2
    assert result.compliance == pytest.approx(82**2 / (2 * 4 * 2))
    assert result.reactions == pytest.approx(np.array([[0, 3], [0, 0], [0, 3], [0, 0]]), abs=1e-9)


def test_a_pin_takes_the_thrust_that_a_roller_leaves_to_the_tie():
    assert sm.solve(roof([0, 2])).forces == pytest.approx([0, 0, -5, -5, 0])


@pytest.mark.parametrize(
    "truss",
    [
        sm.Truss.bridge(*SMALL, volume=3),
        sm.Truss.cantilever(7, 12, spacing=0.1, young=210e9, volume=2e-3),
        sm.Truss.cantilever(4, 7, lam=0.01),
        sm.Truss.grid((3, 3, 4), {0: "pin", 2: "yz", 6: "z", 8: "z"}, {(1, 1, 3): (1, 0.5, -2)}),
        scattered(3, 0, young=7),
    ],
    ids=repr,
)
def test_the_stiffness_of_the_returned_volumes_gives_the_compliance_and_displacements(truss):
    result = sm.solve(truss)
    used = np.flatnonzero(result.volumes)
    B, lengths = directions_and_lengths(truss, result.bars[used])
    springs = truss.young * result.volumes[used] / lengths**2
    K, f = (B * springs) @ B.T, (truss.loads if truss.lam is None else result.carried)[~truss.supports]
    u = np.linalg.lstsq(K, f, rcond=1e-13)[0]
    assert K @ u == pytest.approx(f, abs=1e-7) and result.volumes.sum() == pytest.approx(truss.volume)
    assert f @ u / 2 == pytest.approx(result.compliance, rel=1e-6)
    assert springs * (B.T @ u) == pytest.approx(result.forces[used], abs=1e-6)
    assert K @ result.displacements[~truss.supports] == pytest.approx(f, abs=1e-5)


@pytest.mark.parametrize(
    "truss",
    [
        roof({0: "y", 2: "x"}),
        sm.Truss([[0, 0], [1, 0], [2, 0]], [0, 2], {1: (0, -1)}),
        sm.Truss(SQUARE, [0, 1], {2: (1e-8, 0)}, [[0, 3], [1, 2], [2, 3]]),
        sm.Truss.grid((12, 12), [0], {143: (0, -1e8)}),
        sm.Truss.grid((3, 3, 3), [0, 2], {26: (0, 0, -1)}),
    ],
    ids=repr,
)
@pytest.mark.parametrize("solver", ["auto", "member-adding", "admm", "clarabel"])
def test_a_load_that_cannot_be_carried_is_infeasible_with_a_mechanism(truss, solver):
    result = sm.solve(truss, solver)
    assert result.status == "infeasible" and result.x is None and "stretches no bar" in result.certificate.reason
    motion, (p, q) = result.ray, truss.ends().T
    assert not motion[truss.supports].any() and np.sum(truss.loads * motion) > 0.1 * np.abs(truss.loads).max()
    assert np.abs(np.vecdot(truss.nodes[q] - truss.nodes[p], motion[q] - motion[p])).max() < 1e-11


def test_a_shallow_arch_is_costly_but_no_mechanism():
    result = sm.solve(sm.Truss([[0, 0], [1, 1e-7], [2, 0]], [0, 2], {1: (0, -1)}))
    assert result.objective == pytest.approx(1e7)


def test_loads_that_balance_each_other_or_rest_on_a_support_need_no_more():
    assert sm.solve(sm.Truss(SQUARE, [], {0: (-1, 0), 1: (1, 0)})).objective == pytest.approx(1)
    assert not sm.solve(sm.Truss(SQUARE, [0], {0: (3, 4)})).volumes.any()


@pytest.mark.parametrize("lam", [None, 1e-3])
def test_the_optimum_passes_without_a_dual_and_a_good_truss_of_short_bars_does_not(lam):
    truss, short = sm.Truss.cantilever(5, 9, lam=lam), sm.Truss.cantilever(5, 9, lam=lam, max_length=1.5)
    result, other = sm.solve(truss), sm.solve(short)
    assert sm.certify(truss, result.x).passed
    numbers, x = {tuple(ends): k for k, ends in enumerate(truss.ends())}, truss.zeros()
    x[[numbers[tuple(sorted(ends))] for ends in short.ends()]] = other.x
    verdict = sm.certify(truss, x, other.dual)
    assert not verdict.passed and verdict.gap >= 1 - result.objective / other.objective > 1e-3
    assert not sm.certify(truss, 0.99 * result.x, result.dual).passed


def test_a_path_runs_from_no_bars_toward_the_exact_truss():
    truss = sm.Truss.cantilever(3, 5)
    path = sm.path(truss, num=4, min_ratio=1e-6)
    assert not path.x[0].any() and np.abs(path.x[-1]).sum() == pytest.approx(by_cvxpy(truss), rel=1e-3)
    assert path.results[1].objective == pytest.approx(by_cvxpy(truss.with_lam(path.lams[1])), rel=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.Truss([*SQUARE, [1, 0]], [0], {}), r"Nodes 1 and 4 coincide, at \(1, 0\)"),
        (lambda: sm.Truss([*SQUARE, [1, 1e-12]], [0], {}), "Nodes 1 and 4 coincide"),
        (lambda: sm.Truss(SQUARE, [4], {}), "support is at node 4, off the structure"),
        (lambda: sm.Truss(SQUARE, [0], {(0.9, 0): (0, 1)}), r"load is at \(0.9, 0\), off.*nearest node is number 1"),
        (lambda: sm.Truss(SQUARE, {0: "z"}, {}), "names no directions"),
        (lambda: sm.Truss(SQUARE, [0], {1: (0, 0, 1)}), "load on node 1 has 3 entries"),
        (lambda: sm.Truss(SQUARE, [0], {1: (0, np.nan)}), "NaN"),
        (lambda: sm.Truss(SQUARE, [0], {}, [[0, 1], [2, 2]]), "Bar 1 joins node 2 to itself"),
        (lambda: sm.Truss(SQUARE, [0], {}, [[0, 7]]), "Bar 0 ends at node 7"),
        (lambda: sm.Truss(SQUARE, range(4), {}), "nothing to design"),
        (lambda: sm.Truss(SQUARE, [0], {}, young=0), "young must be"),
        (lambda: sm.Truss.bridge(piers=[0, 39]), "column 39, off the structure"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(sm.InputError, match=words):
        make()


@pytest.mark.parametrize(
    "make",
    [
        lambda: sm.Truss.grid((101, 100), [0], {}),
        lambda: sm.Truss.grid((10**4,) * 3, [0], {}, max_length=2),
        lambda: sm.Truss.bridge(10**6, 10**9),
        lambda: sm.Truss.cantilever(10**9, 10**9),
    ],
)
def test_a_structure_past_the_limit_is_refused_before_it_is_built(make):
    tracemalloc.start()
    try:
        with pytest.raises(sm.InputError, match="past the limit"):
            make()
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_only_member_adding_is_offered_a_ground_structure_too_large_to_store():
    truss = sm.Truss.cantilever(65, 65)
    assert [solver.name for solver in sm.solvers(truss)] == ["member-adding"]


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_stiffness_of_short_bars_is_solved_however_the_nodes_are_numbered(shuffled):
    grid, rng = sm.Truss.cantilever(8, 50, max_length=1.5), np.random.default_rng(0)
    order = rng.permutation(400) if shuffled else np.arange(400)
    truss = sm.Truss(grid.nodes[order], grid.supports[order], grid.loads[order], np.argsort(order)[grid.bars])
    A, volumes = truss.columns(None), rng.uniform(1, 2, truss.bar_count)
    assert A @ (volumes * (A.T @ truss.stiffness(A, volumes)(truss.f))) == pytest.approx(truss.f, abs=1e-8)
