from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from local_problems import fit_on, needs_engine, regression, started
from sparsemodel import prox
from sparsemodel.reductions.compiled import Compiled

rng = np.random.default_rng(0)
W, M = rng.uniform(1, 2, 6), rng.uniform(0.5, 1, (4, 6))


def rows(x):
    return cp.norm(cp.reshape(x, (3, 2), order="F"), 2, axis=1)


def groups(x):
    return cp.hstack([cp.norm(x[:1]), cp.norm(x[1:4]), cp.norm(x[4:])])


SPELLINGS = {
    "Lq": [
        lambda x: cp.sum(cp.sqrt(cp.abs(x))),
        lambda x: W @ cp.power(3 * cp.abs(M.T @ M @ x - 1), 0.3),
        lambda x: prox.Lq(0.5, W)(cp.abs(x)) * 2,
    ],
    "LogSum": [
        lambda x: cp.sum(cp.log(1 + cp.abs(x) / 0.1)),
        lambda x: W @ cp.log(2 * cp.abs(x) + 0.3),
        lambda x: cp.sum(cp.log1p(cp.abs(x))),
    ],
    "CappedL1": [lambda x: cp.sum(cp.minimum(cp.abs(x), 0.7)), lambda x: cp.sum(cp.minimum(1, 2 * cp.abs(x)))],
    "MCP": [lambda x: prox.MCP(0.5, weights=W.reshape(2, 3))(cp.reshape(x, (2, 3), order="C"))],
    "Lq of groups": [lambda x: cp.sum(cp.sqrt(rows(x))), lambda x: W[:3] @ cp.sqrt(groups(x))],
    "MCP of groups": [
        lambda x: prox.MCP(0.5)(rows(x)),
        lambda x: prox.MCP(0.5, weights=W[:3])(groups(x)),
        lambda x: prox.MCP(2.0)(cp.norm(x[:2])) + prox.MCP(2.0)(cp.norm(x[2:])),
        lambda x: prox.MCP(2.0)(cp.norm(cp.reshape(x, (3, 2), order="F"), 2, axis=0)),
    ],
    "L0 of singular values": [lambda x: prox.L0().of_singular_values()(cp.reshape(x, (3, 2), order="F"))],
}


@pytest.mark.parametrize(
    ("name", "penalty"), [(name, each) for name, spellings in SPELLINGS.items() for each in spellings]
)
def test_a_penalty_is_recognised_with_the_value_that_cvxpy_gives_it(name, penalty):
    x = started(*np.random.default_rng(1).standard_normal(6))
    cost = cp.sum_squares(M @ x - 1) + penalty(x) + 5
    for objective in (cp.Minimize(cost), cp.Maximize(-cost)):
        form = sm.recognize(cp.Problem(objective), nlp=True)
        assert isinstance(form, sm.Composite) and name in {repr(term.function) for term in form.terms}
        assert form.objective(x.value) == pytest.approx(cost.value, rel=1e-12)


EXPRESSIONS = {
    "nested logarithms": lambda x: cp.log(2 + cp.log(1 + cp.sum_squares(M @ x))) * x[0],
    "quotients": lambda x: cp.sum(x[:3] / (1 + cp.square(x[3:]))) + cp.quad_over_lin(x[:2], x[2] * x[3]),
    "powers": lambda x: cp.sum((x - 3) ** 3) + cp.sum(cp.power(M @ cp.square(x), -1.5)) - cp.sum(cp.power(x, 1.7)),
    "products": lambda x: cp.prod(M @ x) + cp.geo_mean(x, approx=False) - cp.prod(x),
    "entropies": lambda x: cp.sum(cp.entr(M @ cp.exp(x))) - cp.sum(cp.kl_div(x[:3], x[3:]) + cp.rel_entr(W[:3], x[:3])),
    "trigonometry": lambda x: cp.sum(cp.nlp.tan(x / 3) + cp.nlp.atanh(x / 3) + cp.nlp.sin(cp.cumsum(x))),
    "softmax": lambda x: -cp.sum(cp.log_sum_exp(cp.reshape(x, (2, 3), order="C"), axis=1)),
    "kinks": lambda x: cp.max(cp.nlp.sin(x)) + cp.norm_inf(cp.exp(x) - 3) - cp.sum(cp.minimum(cp.log(x), x[0] * x[1])),
    "axes": lambda x: cp.sum(cp.exp(cp.max(cp.nlp.cos(cp.reshape(x, (2, 3), order="F")), axis=1))),
    "norms": lambda x: (
        cp.norm(cp.exp(x) - 2) + cp.sum(rows(cp.nlp.sin(x))) + cp.pnorm(cp.nlp.cos(3 * x), 3) + cp.norm1(cp.log(x))
    ),
    "robust": lambda x: cp.sum(cp.huber(cp.exp(x) - 3, 0.5)) + cp.sum_largest(cp.nlp.sin(x), 2.5),
    "matrices": lambda x: (
        cp.trace(cp.outer(x, cp.exp(x))) - cp.quad_form(x, M.T @ M) + cp.sum(cp.nlp.sin(sp.csr_array(M) @ x))
    ),
    "an operator": lambda x: (
        cp.sum(cp.nlp.sin(sm.operators.dct(6) @ x)) + cp.sum(cp.exp(cp.kron(M[:2, :2], cp.diag(x[:2]))))
    ),
    "a triangle": lambda x: np.arange(15) @ cp.vec(cp.nlp.sin(cp.upper_tri(cp.outer(x, cp.exp(x)))), order="F"),
    "kept axes": lambda x: cp.sum(cp.nlp.sin(cp.sum(cp.outer(x, cp.exp(x)), axis=1, keepdims=True))),
    "a parameter": lambda x: cp.sum(cp.nlp.sin(x) / cp.Parameter(value=2.0)),
}
if hasattr(cp, "nlp") and hasattr(cp.nlp, "atan2"):  # from CVXPY 1.10 on
    EXPRESSIONS["angles"] = lambda x: cp.sum(
        cp.nlp.atan(cp.exp(x)) + cp.nlp.atan2(cp.log(x), x[0]) + cp.nlp.atan2(x, x) * x[1] + cp.nlp.atan2(W, x)
    )


@needs_engine
@pytest.mark.parametrize("reading", ["with_terms", "smooth"])
@pytest.mark.parametrize("name", EXPRESSIONS)
def test_values_are_cvxpys_and_derivatives_those_of_differences(name, reading):
    x = started(*np.random.default_rng(2).uniform(0.5, 1.5, 6))
    e = EXPRESSIONS[name](x)
    problem = cp.Problem(cp.Minimize(e + cp.sum_squares(cp.exp(x) - W)), [e <= 1e3, x[0] * x[1] >= 0.01])
    p = getattr(Compiled(problem, nlp=True).plain.form, reading).form
    z, y, (lower, upper) = p.start, np.random.default_rng(3).random(p.sides[0].size), p.sides
    assert p.objective(z) == pytest.approx(problem.objective.value, rel=1e-12)
    assert p.constraints(z)[0] == pytest.approx(e.value - 1e3, rel=1e-12)
    assert (p.constraints(z) <= upper + 1e-12).all() and (lower <= p.constraints(z)).all()
    z = z + 0.01
    steps = 1e-6 * np.eye(z.size)
    for derivative, function in [
        (p.gradient(z), p.value),
        (p.jacobian(z).toarray().T, p.constraints),
        (sp.csr_array(p.hessian(z, y)).toarray(), lambda z: p.gradient(z, y)),
    ]:
        expected = np.array([(function(z + d) - function(z - d)) / 2e-6 for d in steps])
        assert derivative == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


@needs_engine
def test_a_value_that_the_engine_gets_wrong_is_noticed(monkeypatch):
    from cvxpy.reductions.solvers.nlp_solvers.diff_engine.registry import ATOM_CONVERTERS

    monkeypatch.setitem(ATOM_CONVERTERS, "sin", ATOM_CONVERTERS["cos"])
    with pytest.raises(sm.InputError, match="gets the value of sin"):
        sm.solve(cp.Problem(cp.Minimize(cp.sum(cp.nlp.sin(started(1, 2))))), nlp=True)


def test_without_either_door_a_problem_is_refused_and_both_are_named():
    x = cp.Variable(3)
    for call in (sm.solve, sm.explain, sm.crosscheck):
        with pytest.raises(cp.DCPError, match=r"nlp=True.*sparsemodel\.prox"):
            call(cp.Problem(cp.Minimize(cp.sum(cp.sqrt(cp.abs(x))))))


@needs_engine
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda x: (cp.sum_squares(x) - cp.norm1(x), []), "DNLP"),
        (lambda x: (x[0] * x[1], [cp.abs(x[0]) == 1]), "DNLP"),
        (lambda x: (cp.sum_squares(x) - prox.MCP(1.0)(x), []), "positive weight"),
        (lambda x: (prox.L0()(cp.exp(x) - 1), []), "affine"),
        (lambda x: (cp.sum_squares(x), [prox.MCP(1.0)(x) <= 1]), "be a set"),
        (lambda x: (cp.lambda_max(cp.diag(cp.nlp.sin(x))), []), "cannot differentiate"),
        (lambda x: (x[0] * cp.Variable(integer=True), []), "integer"),
        (lambda x: (x[0] * x[1] * np.nan, []), "NaN"),
        (lambda x: (cp.real(x[0] * cp.Variable(complex=True)), []), "real"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(make, cause):
    cost, constraints = make(cp.Variable(2))
    with pytest.raises(sm.InputError, match=cause):
        sm.solve(cp.Problem(cp.Minimize(cost), constraints), nlp=True)


@needs_engine
def test_a_cube_has_its_whole_domain_in_a_nonlinear_program_alone():
    x = started(1.0)
    problem = cp.Problem(cp.Minimize(cp.sum(x**3)), [x >= -2])
    assert sm.solve(problem, nlp=True, x0=[-1]).objective == pytest.approx(-8)
    assert sm.solve(problem, atol=1e-6).objective == pytest.approx(0, abs=1e-6)


def test_a_convex_problem_is_still_proven_optimal_with_nlp():
    x = cp.Variable(2)
    assert sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + cp.norm1(x))), nlp=True).status == "optimal"


@needs_engine
def test_a_solver_of_nonlinear_programs_takes_a_convex_one_and_is_proven_there():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [cp.sum_squares(x) <= 2])
    result = sm.solve(problem, "sqp", nlp=True)
    assert result.status == "optimal" and result.objective == pytest.approx(2 / np.e)


@needs_engine
def test_the_smooth_reading_gives_exact_zeros_that_pass_without_its_multipliers():
    x = started(1, 1, 1)
    problem = cp.Problem(
        cp.Minimize(cp.sum(x**4) + cp.norm1(x) + cp.norm(x[1:])), [cp.nlp.sin([1, 0.3, 0.2] @ x) == 0.2]
    )
    result = sm.solve(problem, "sqp", nlp=True, x0=[0.3, 0.2, 0.1])
    assert result.x.tolist() == [pytest.approx(np.arcsin(0.2)), 0, 0] and sm.certify(problem, result.x, nlp=True).passed


@needs_engine
def test_duals_are_the_published_multipliers():
    """Problem 71 of Hock and Schittkowski."""
    x = started(1, 5, 5, 1)
    constraints = [cp.prod(x) >= 25, cp.sum_squares(x) == 40, x >= 1, x <= 5]
    problem = cp.Problem(cp.Minimize(x[0] * x[3] * cp.sum(x[:3]) + x[2]), constraints)
    problem.solve(method="sparsemodel", nlp=True)
    assert problem.status == "optimal_inaccurate" and problem.value == pytest.approx(17.0140173)
    duals = np.concatenate([np.ravel(constraint.dual_value) for constraint in constraints])
    assert duals == pytest.approx([0.55229366, 0.16146857, 1.08787121, *[0] * 7], abs=1e-5)


@pytest.mark.parametrize("attribute", ["symmetric", "PSD"])
def test_a_variables_structure_holds_beside_a_rank_limit(attribute):
    S, X = np.array([[2.0, 1, 0], [0, 3, 1], [1, 0, -5]]), cp.Variable((3, 3), **{attribute: True})
    values, vectors = np.linalg.eigh((S + S.T) / 2)
    i = 2 if attribute == "PSD" else 0
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(X - S)), [prox.Rank(1)(X)]))
    assert result.status == "stationary"
    assert X.value == pytest.approx(values[i] * np.outer(vectors[:, i], vectors[:, i]), abs=1e-4)


def test_a_bound_on_l0_is_a_cardinality_limit():
    (A, b, _), x = regression(), cp.Variable(12)
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)), [2 * prox.L0()(x) <= 7]))
    assert result.x == pytest.approx(fit_on(A, b, [1, 4, 7]), abs=1e-5)


@dataclass(frozen=True)
class Rayleigh(sm.CustomForm):
    S: np.ndarray
    convex = False

    def statement(self):
        v = cp.Variable(len(self.S))
        return cp.Problem(cp.Maximize(cp.quad_form(v, self.S)), [cp.sum_squares(v) == 1])


@needs_engine
def test_a_custom_form_may_be_non_convex():
    S = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 5]])
    for name, column in (("top", -1), ("bottom", 0)):
        sm.register(name, solves=Rayleigh)(lambda p, column=column: np.linalg.eigh(p.S)[1][:, column])
    sm.register("guess", solves=Rayleigh)(lambda p: np.eye(3)[2])
    result = sm.solve(Rayleigh(S))
    assert result.status == "stationary" and result.objective == pytest.approx(np.linalg.eigvalsh(S)[-1])
    rows = sm.crosscheck(Rayleigh(S), ["top", "bottom", "guess"]).rows
    assert [row.verdict for row in rows] == ["agrees", "stationary", "disagrees"]
