import numpy as np
import pytest
from matplotlib.figure import Figure

import sparsemodel as sm
from l1_problems import problem

P = sm.Lasso(np.eye(3), [3, -2, 0.5], 1)


def drawn(thing, kind=None, **options):
    ax = Figure().subplots()
    assert sm.plot(thing, kind, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def test_a_solution_shows_its_non_zeros():
    assert drawn(sm.solve(P)).lines[1].get_xydata().tolist() == [[0, 2], [1, -1]]


def test_a_history_falls_to_the_tolerance():
    result = sm.solve(problem("Lasso"), "fista")
    line = drawn(result, "history").lines[0]
    assert line.get_xdata()[-1] == result.iterations and line.get_ydata()[-1] <= 1e-6 < line.get_ydata()[0]


def test_a_cross_check_shows_each_solver_under_its_own_name():
    sm.register(r"_my $\oops$", solves=sm.Lasso)(lambda p: sm.prox.soft_threshold(p.b, p.lam))
    legend = drawn(sm.crosscheck(P, ["fista", r"_my $\oops$"]), against="seconds").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["fista", r"_my $\oops$"]


def test_a_path_and_its_trade_off_curve():
    path = sm.path(P, [2, 1])
    assert [list(line.get_ydata()) for line in drawn(path).lines] == [[1, 2], [0, -1]]
    assert drawn(path, "trade-off").lines[0].get_xydata().tolist() == [[1, 8.25], [3, 2.25]]


@pytest.mark.parametrize(
    ("thing", "kind", "words"),
    [
        (lambda: sm.solve(P), "histroy", "Did you mean 'history'"),
        (lambda: np.ones(3), None, "no picture"),
        (lambda: sm.solve(sm.BasisPursuit([[0]], [1])), None, "no point to draw"),
    ],
)
def test_what_cannot_be_drawn_is_named(thing, kind, words):
    with pytest.raises(sm.InputError, match=words):
        drawn(thing(), kind)
