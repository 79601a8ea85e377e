"""The protocol between a solver and the loop that runs it."""

import io
import time

import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import problem
from sparsemodel.solving import progress

P = problem("Lasso")


def ista(p):
    x, step = p.zeros(), 1 / p.A.norm() ** 2
    while True:
        x = sm.prox.soft_threshold(x - step * (p.A.H @ (p.A @ x - p.b)), step * p.lam)
        yield x


def run(function, p=P, **options):
    sm.register("mine", solves=sm.Lasso)(function)
    return sm.solve(p, "mine", **options)


def unproven(function, words=None, **options):
    with pytest.warns(sm.UnprovenWarning, match=words):
        return run(function, **options)


def test_an_endless_generator_is_stopped_by_its_certificate():
    result = run(ista)
    assert (result.status, result.stopped, result.solver, result.problem) == ("optimal", "converged", "mine", P)
    assert result.certificate.gap <= 1e-6 < result.history[-2].gap
    assert len(result.history) < result.iterations / 5


def test_a_claim_of_convergence_is_not_taken():
    result = unproven(lambda p: p.zeros() + 1, "crosscheck")
    assert (result.status, result.stopped) == ("feasible", "converged")


def test_limits_keep_the_best_point_and_name_the_remedy():
    result = unproven(ista, "max_iter", max_iter=5)
    assert (result.stopped, result.iterations) == ("iteration_limit", 5)
    assert result.objective < P.objective(P.zeros())

    def slow(p):
        for x in ista(p):
            time.sleep(0.01)
            yield x

    assert unproven(slow, "time_limit", time_limit=0.03).stopped == "time_limit"


def test_an_interrupt_returns_the_best_point_so_far():
    def interrupted(p):
        points = ista(p)
        yield from (next(points) for _ in range(5))
        raise KeyboardInterrupt

    result = unproven(interrupted, "x0=result.x")
    assert result.stopped == "interrupted" and result.objective == unproven(ista, max_iter=5).objective


def test_a_solver_gets_only_what_its_signature_names():
    seen = {}

    def curious(p, tol, x0, seed, depth=1):
        seen.update(tol=tol, x0=list(x0), seed=seed, depth=depth)
        return ista(p)

    run(curious, tol=1e-4, x0=np.ones(24), seed=7, depth=3)
    assert seen == {"tol": 1e-4, "x0": [1] * 24, "seed": 7, "depth": 3}


def test_a_point_that_is_overwritten_later_is_kept_as_it_was():
    best = sm.solve(P).x

    def thrifty(p):
        x = 0.999 * best
        yield sm.Iterate(x, check=True)
        x[:] = 100
        yield sm.Iterate(x, stopped="stalled")

    result = unproven(thrifty)
    assert result.stopped == "stalled" and np.array_equal(result.x, 0.999 * best)


@pytest.mark.parametrize("p", [P.with_lam(1e9), sm.Lasso(P.A, 0 * P.b, 1), sm.Lasso(np.zeros((2, 2)), [1, 1], 1)])
def test_trivial_problems_never_reach_a_solver(p):
    result = run(lambda p: 1 / 0, p)
    assert (result.status, result.iterations) == ("optimal", 0)


def test_an_optimal_warm_start_costs_no_iteration():
    assert sm.solve(P, "ista", x0=sm.solve(P).x).iterations == 0


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (lambda p: 1 / 0, "ZeroDivisionError"),
        (lambda p: np.zeros(3), "shape"),
        (lambda p: p.zeros() + np.nan, "NaN"),
        (lambda p: p.zeros() + 1j, "complex"),
        (lambda p: None, "without giving a point"),
        (lambda p: p.b.__imul__(2), "read-only"),
    ],
)
def test_a_faulty_solver_fails_with_its_cause(solver, words):
    result = unproven(solver, words)
    assert (result.status, result.stopped, result.x) == ("failed", "error", None)


def test_a_callback_sees_each_iterate_and_can_stop_the_run():
    seen = []
    result = unproven(ista, callback=lambda step: seen.append(step.iteration) or step.iteration == 3)
    assert seen == [1, 2, 3] and result.stopped == "interrupted"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "wanted", "shown"), [(Terminal, None, True), (io.StringIO, None, False), (Terminal, False, False)]
)
def test_progress_shows_on_a_terminal_and_not_in_a_pipe(stream, wanted, shown, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", output := stream())
    run(ista, progress=wanted)
    assert ("mine" in output.getvalue()) == shown == bool(output.getvalue())


def test_reports_keep_a_users_text_as_text():
    sm.register("<b>[red]x", solves=sm.Lasso)(ista)
    result = sm.solve(P, "<b>[red]x")
    assert "<b>[red]x" in repr(result) and "&lt;b&gt;[red]x" in result._repr_html_()
