from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm


@dataclass(frozen=True)
class NearestCovariance(sm.CustomForm):
    S: np.ndarray

    def statement(self):
        X = cp.Variable(self.S.shape, PSD=True)
        return cp.Problem(cp.Minimize(cp.sum_squares(X - self.S)))


@dataclass(frozen=True)
class Line(sm.CustomForm):
    t: np.ndarray
    y: np.ndarray

    def statement(self):
        slope, level = cp.Variable(name="slope"), cp.Variable(name="level")
        return cp.Problem(cp.Maximize(7 - cp.sum_squares(slope * self.t + level - self.y)))


INDEFINITE = NearestCovariance(np.array([[1.0, 2], [2, 1]]))


def clipped(p):
    values, vectors = np.linalg.eigh(p.S)
    return vectors * values.clip(0) @ vectors.T


def test_a_users_form_is_solved_certified_and_cross_checked():
    sm.register("eigh", solves=NearestCovariance)(clipped)
    sm.register("entries", solves=NearestCovariance)(lambda p: np.diag(np.diag(p.S)))
    for solver in ("eigh", "auto"):
        result = sm.solve(INDEFINITE, solver)
        assert (result.status, result.objective) == ("optimal", pytest.approx(1))
        assert result.x == pytest.approx(np.full((2, 2), 1.5), abs=1e-4)
    assert sm.certify(INDEFINITE, np.full((2, 2), 1.5)).passed and not sm.certify(INDEFINITE, np.eye(2)).passed
    verdicts = {row.solver: row.verdict for row in sm.crosscheck(INDEFINITE).rows}
    assert (verdicts["eigh"], verdicts["entries"], verdicts["clarabel"]) == ("agrees", "disagrees", "agrees")
    assert sm.recognize(INDEFINITE) is INDEFINITE and "eigh" in sm.explain(INDEFINITE).able


def test_several_variables_go_by_name_and_the_librarys_solvers_serve_too():
    @sm.register("gradient", solves=Line)
    def gradient(p, x0):
        slope, level = x0["slope"], x0["level"]
        while True:
            r = slope * p.t + level - p.y
            slope, level = slope - 0.1 * r @ p.t, level - 0.1 * r.sum()
            yield {"slope": slope, "level": level}

    problem = Line(np.arange(3.0), np.array([1.0, 2, 4]))
    for options in ({"solver": "gradient"}, {"solver": "gradient", "x0": {"slope": 9, "level": 0}}, {"solver": "svd"}):
        result = sm.solve(problem, **options)
        assert result.objective == pytest.approx(7 - 1 / 6)
        assert result.x == pytest.approx({"slope": 1.5, "level": 5 / 6}, abs=1e-3)


def test_conformance_takes_the_users_instances():
    sm.register("eigh", solves=NearestCovariance)(clipped)
    sm.register("absolute", solves=NearestCovariance)(lambda p: clipped(p) + clipped(NearestCovariance(-p.S)))
    assert sm.conformance("eigh", problems=[INDEFINITE]).ok
    assert "NearestCovariance(" in sm.conformance("absolute", problems=[INDEFINITE]).failures[0].snippet
    with pytest.raises(sm.InputError, match="problems="):
        sm.conformance("eigh")


def test_a_statement_that_is_no_problem_is_named():
    class Empty(sm.CustomForm):
        def statement(self):
            return None

    with pytest.raises(sm.InputError, match="Return a cvxpy.Problem"):
        sm.solve(Empty())
