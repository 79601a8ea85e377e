import numpy as np
import pytest

from program_cases import planted, rescaled


def balanced(problem):
    rows, columns, _ = problem.scales
    return np.abs(rows[:, None] * problem.A.toarray() * columns)


@pytest.mark.parametrize("size", [10, 200])
def test_balanced_entries_hardly_depend_on_the_units_given(size):
    case = planted(0, size=size)
    ours, theirs = balanced(case.problem), balanced(rescaled(case, 1).problem)
    assert np.abs(np.log2(ours[ours > 0] / theirs[ours > 0])).max() <= 3
    assert theirs.max() <= 4


def test_scales_are_powers_of_two_so_that_nothing_is_rounded():
    scales = np.hstack(planted(0, ["units"], quadratic=True).problem.scales)
    assert (np.frexp(scales)[0] == 0.5).all()
