import os
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import sparsemodel as sm
from saved_forms import FORMS
from sparsemodel.studies.entrants import entrants
from sparsemodel.studies.fingerprint import digest
from sparsemodel.studies.instances import Instances
from sparsemodel.workers.shipping import Shipper, unpack
from study_cases import small_lasso

pytestmark = pytest.mark.processes

SOURCE = """
import functools
import numba
import numpy as np
import sparsemodel as sm

STEP, TABLE, UNUSED = 0.5, np.arange(2000.0), 1

@numba.njit
def kernel(x):
    return x * 2

@functools.cache
def cached():
    return 3

class Schedule:
    def __init__(self):
        self.rate = 0.9

    @property
    def first(self):
        return 7

schedule = Schedule()

def helper(x):
    return [v + STEP for v in kernel(x) if v not in {"a", "b", 11}] + TABLE + cached() + schedule.first

def other():
    return 13

def outer(shift):
    @sm.register("mine", solves=sm.Lasso, exact=True)
    @np.errstate(all="ignore")
    def mine(p, inner=17):
        return np.abs(helper(p.b)) + shift

outer(19)
"""


def key_of(source, options=None, rules=None, home="script"):
    exec(source, {"__name__": home} if home else {})
    return entrants([("mine", options or {})], rules)[0].key


@pytest.mark.parametrize(
    "edit",
    [
        *[("0.5", "0.25"), ("2000.0)", "2000.0) ** 2"), ("x * 2", "x * 3"), ("return 3", "return 4"), ("0.9", "0.8")],
        *[("return 7", "return 8"), ("v + STEP", "v - STEP"), ("11", "12"), ("17", "18"), ("19", "20")],
        *[("np.abs", "np.real"), ("True", "False")],
    ],
)
def test_an_edit_of_anything_that_a_solver_uses_changes_its_key(edit):
    assert key_of(SOURCE.replace(*edit)) != key_of(SOURCE)


@pytest.mark.parametrize("edit", [("13", "14"), ("), 1\n", "), 2\n"), ("def helper", "# a comment\n\ndef helper")])
def test_an_edit_elsewhere_does_not(edit):
    assert edit[0] in SOURCE
    assert key_of(SOURCE.replace(*edit)) == key_of(SOURCE)


@pytest.mark.parametrize("home", ["__main__", None])
def test_code_counts_wherever_it_was_typed(home):
    assert key_of(SOURCE.replace("v + STEP", "v - STEP"), home=home) != key_of(SOURCE, home=home)


def test_an_edit_of_a_helper_in_another_file_changes_the_key(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = (
        "import own_helpers, sparsemodel as sm\nsm.register('mine', solves=sm.Lasso)(lambda p: own_helpers.step(p))"
    )
    keys = []
    for factor in (1, 2, 1):
        (tmp_path / "own_helpers.py").write_text(f"def step(p): return {factor} * p.b")
        keys.append(key_of(source))
        del sys.modules["own_helpers"]
    assert keys[0] == keys[2] != keys[1]


def test_solvers_may_be_given_in_any_of_the_documented_ways():
    plain = {"restart": False}
    ways = [("fista", plain), [("fista", plain)], {"fista": plain}, {"plain": ("FISTA", plain)}]
    found = [entrant for way in ways for entrant in entrants(way, None)]
    assert [entrant.label for entrant in found] == ["fista(restart=False)"] * 2 + ["fista", "plain"]
    assert len({entrant.key for entrant in found}) == 1


def test_options_and_limits_are_in_the_key():
    assert len({key_of(SOURCE), key_of(SOURCE, {"inner": 1}), key_of(SOURCE, rules={"tol": 0.1})}) == 3


def test_keys_are_the_same_in_another_process():
    code = SOURCE + "print([entrant.key for entrant in sm.studies.entrants.entrants(['mine', 'cd'], 0)])"
    run = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | {"PYTHONHASHSEED": "1"}
    )
    exec(SOURCE, {"__name__": "__main__"})
    assert run.stdout.strip() == str([entrant.key for entrant in entrants(["mine", "cd"], 0)]), run.stderr


def key(problem):
    return [instance.key for instance in Instances([problem], 0)]


@pytest.mark.parametrize("name", FORMS)
def test_a_form_keeps_its_key_when_solved_or_sent_to_a_worker(name):
    form = FORMS[name]()
    before = key(form)
    sm.certify(form, form.zeros())
    assert key(form) == key(unpack(Shipper(()).pack(form))) == before


def test_the_key_covers_the_data():
    p = small_lasso()
    A = p.A.matrix.copy()
    A[-1, -1] = np.nextafter(A[-1, -1], 9)

    def free(M):
        return LinearOperator(M.shape, lambda x: M @ x, lambda y: M.T @ y, dtype=float)

    matrices = [p.A.matrix, A, sp.csr_array(A), free(A), free(A * 1.001), free(A * 1e-50), free(A * 2e-50)]
    matrices += [sm.operators.dct(20, range(10)), sm.operators.dct(20, range(1, 11))]
    problems = [sm.Lasso(M, p.b, 1) for M in matrices]
    problems += [sm.Lasso(A, p.b, 2), sm.Dantzig(A, p.b, 1), sm.Planted(p, p.zeros())]
    assert len({key(problem)[0] for problem in problems}) == len(problems)
    assert key(sm.Lasso(free(A.copy()), p.b, 1)) == key(problems[3])


def test_a_cvxpy_problem_is_keyed_by_its_meaning():
    def problem(value=1.0, p=2, nonneg=False, swap=False, part=slice(2)):
        x, y = cp.Variable(3, nonneg=nonneg), cp.Variable(3)
        rule = (y if swap else x)[part] >= cp.Parameter(value=value)
        return cp.Problem(cp.Minimize(cp.norm(x, p) + cp.sum_squares(y)), [rule])

    solved = problem()
    solved.solve()
    changes = [{}, {"value": 2.0}, {"p": 3}, {"nonneg": True}, {"swap": True}, {"part": slice(1, 3)}]
    assert digest(solved) == digest(problem())
    assert len({digest(problem(**change)) for change in changes}) == len(changes)


def test_a_form_of_your_own_is_keyed_by_all_its_data_and_not_by_what_it_keeps():
    class Nearest(sm.CustomForm):
        def __init__(self, y):
            self._y = y

        def statement(self):
            return cp.Problem(cp.Minimize(cp.norm(cp.Variable(2, nonneg=True) - self._y)))

    used = Nearest([1, -1])
    sm.solve(used)
    assert key(used) == key(Nearest([1, -1])) != key(Nearest([1, -2]))


def test_a_family_of_your_own_is_keyed_by_the_file_that_it_reads(tmp_path):
    file = tmp_path / "b.txt"
    family = sm.Family(lambda rng: sm.Lasso(np.eye(2), np.loadtxt(file) + rng.random(2), 1), trials=2)
    file.write_text("1 2")
    before = key(family)
    assert key(family) == before
    file.write_text("1 3")
    assert set(key(family)).isdisjoint(before)


@pytest.mark.parametrize("kind", [sm.Lasso, sm.prox.L1])
def test_a_class_of_the_library_keeps_its_key_when_its_file_moves(kind, monkeypatch):
    before = digest(kind)
    monkeypatch.setattr(kind, "__module__", "sparsemodel.elsewhere")
    assert digest(kind) == before != digest(sm.BPDN)


def perspective(c):
    u, s = cp.Variable(), cp.Variable(nonneg=True)
    return cp.Problem(cp.Minimize(cp.perspective(cp.square(u) + c, s)), [u == 1])


def support(c):
    x, y = cp.Variable(), cp.Variable()
    return cp.Problem(cp.Minimize(cp.suppfunc(x, [cp.abs(x) <= 2 * c**0.5])(y)), [y == 1])


@pytest.mark.parametrize("make", [perspective, support])
def test_a_key_covers_what_an_atom_holds_beside_its_arguments(make):
    solved = make(1)
    solved.solve("CLARABEL")
    assert digest(solved) == digest(make(1)) != digest(make(4))
    assert sm.compare([make(1), make(4)], "clarabel").to_frame()["objective"].tolist() == pytest.approx(
        [2, 4], rel=1e-5
    )
