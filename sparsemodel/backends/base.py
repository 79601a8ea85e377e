"""CVXPY's five backends, called on a cone program, with tolerance and limits in each one's own words."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.backends.interrupt import noting_ctrl_c
from sparsemodel.errors import InputError
from sparsemodel.forms.cone.program import ConeProgram


@dataclass(frozen=True)
class Settings:
    accuracy: float
    max_iter: int | None
    seconds: float | None
    own: dict[str, Any]  # in the backend's own words

    def translated(self, accuracy: tuple[str, ...], max_iter: tuple[str, ...], seconds: str | None) -> dict[str, Any]:
        words: dict[str, Any] = dict.fromkeys(accuracy, self.accuracy)
        if self.max_iter is not None:
            words |= dict.fromkeys(max_iter, min(self.max_iter, 2**31 - 1))
        if self.seconds is not None and seconds:
            words[seconds] = max(self.seconds, 1e-9)  # some take 0 to mean "no limit"
        return words | self.own


@dataclass(frozen=True)
class Answer:
    """What a backend says, unchecked. For "infeasible", y is the ray; for "unbounded", `ray` is, and x is feasible."""

    claim: str  # solved, infeasible, unbounded, iteration_limit, time_limit, interrupted or stalled
    x: Array
    y: Array
    iterations: int
    ray: Array | None = None


def claim_of(status: str) -> str:
    """Our word for a backend's status text. The first match counts."""
    words = status.lower().replace(" ", "").replace("_", "")
    for claim, marks in {
        "interrupted": ("interrupt",),
        "time_limit": ("time",),
        "iteration_limit": ("iter", "solutionlimit"),
        "unbounded": ("dualinfeasible", "unbounded"),
        "infeasible": ("infeasible",),
        "solved": ("solved", "optimal"),
    }.items():
        if any(mark in words for mark in marks):
            return claim
    return "stalled"


def _clarabel(p: ConeProgram, settings: Settings) -> Answer:
    """Interior-point method for all the cones (Goulart and Chen)."""
    import clarabel

    K, options = p.cones, clarabel.DefaultSettings()
    words = settings.translated(("tol_gap_abs", "tol_gap_rel", "tol_feas"), ("max_iter",), "time_limit")
    for name, value in ({"verbose": False} | words).items():
        setattr(options, name, value)
    cones = [
        *[clarabel.ZeroConeT(K.zero)] * bool(K.zero),
        *[clarabel.NonnegativeConeT(K.nonneg)] * bool(K.nonneg),
        *map(clarabel.SecondOrderConeT, K.soc),
        *map(clarabel.PSDTriangleConeT, K.psd),
        *[clarabel.ExponentialConeT()] * K.exp,
        *(clarabel.PowerConeT(a[0]) if len(a) == 2 else clarabel.GenPowerConeT(list(a), 1) for a in K.power),
    ]
    try:
        solver = clarabel.DefaultSolver(sp.triu(p.P, format="csc"), p.c, p.A, p.b, cones, options)
        with noting_ctrl_c() as pressed:
            solver.set_termination_callback(lambda _: pressed.is_set())
            out = solver.solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's panics are no Exception, and have no importable class
            raise
        return Answer("stalled", np.full(p.c.size, np.nan), np.zeros(p.b.size), 0)
    claim = "interrupted" if pressed.is_set() else claim_of(str(out.status))
    return Answer(claim, np.array(out.x), np.array(out.z), out.iterations)


def _ecos(p: ConeProgram, settings: Settings) -> Answer:
    """Interior-point method for second-order and exponential cones (Domahidi, Chu and Boyd)."""
    import ecos

    K, order = p.cones, np.arange(p.b.size)
    order[K.rows("exp")] = order[K.rows("exp")].reshape(-1, 3)[:, [0, 2, 1]].ravel()
    A, b = sp.csr_array(p.A)[order], p.b[order]
    # ECOS crashes on a block without entries, so an empty equality becomes two inequalities,
    # and a spare variable, which is zero at the optimum, gets a row of its own.
    empty = np.flatnonzero(np.diff(A.indptr)[: K.zero] == 0)
    equal = np.setdiff1d(np.arange(K.zero), empty)
    width = p.c.size + 1
    A.resize((b.size, width))
    spare = sp.csr_array(([-1.0], ([0], [width - 1])), shape=(1 + 2 * empty.size, width))
    G, h = sp.csc_matrix(sp.vstack([spare, A[K.zero :]])), np.concatenate([[0.0], b[empty], -b[empty], b[K.zero :]])
    equalities = {"A": sp.csc_matrix(A[equal]), "b": b[equal]} if equal.size else {}
    dims = {"l": spare.shape[0] + K.nonneg, "q": list(K.soc), "e": K.exp}
    words = settings.translated(("abstol", "reltol", "feastol"), ("max_iters",), None)
    out = ecos.solve(np.append(p.c, 1.0), G, h, dims, **equalities, **{"verbose": False} | words)
    y = np.zeros(b.size)
    upper, lower = np.split(out["z"][1 : spare.shape[0]], 2)
    y[equal], y[empty], y[order[K.zero :]] = out["y"], upper - lower, out["z"][spare.shape[0] :]
    flag, iterations = out["info"]["exitFlag"], out["info"]["iter"]
    claims = {0: "solved", 1: "infeasible", 2: "unbounded", -1: "iteration_limit", -4: "interrupted"}
    return Answer(claims.get(flag - 10 if flag >= 10 else flag, "stalled"), out["x"][:-1], y, iterations)


def _with_a_row(p: ConeProgram) -> ConeProgram:
    """OSQP and SCS need a constraint: 0 ≤ 1 does no harm."""
    if p.b.size:
        return p
    return replace(p, A=sp.csc_array((1, p.c.size)), b=np.ones(1), cones=replace(p.cones, nonneg=1))


def _scs(original: ConeProgram, settings: Settings) -> Answer:
    """Operator splitting on the homogeneous embedding (O'Donoghue, Chu, Parikh and Boyd)."""
    import scs

    p = _with_a_row(original)
    K, order = p.cones, np.arange(p.b.size)
    for n, rows in K.psd_rows():  # SCS holds the lower triangle by columns
        i, j = np.triu_indices(n)
        order[rows] = rows.start + j * (j + 1) // 2 + i
    data = {"P": sp.triu(p.P, format="csc"), "c": p.c.copy(), "A": sp.csc_array(p.A[order]), "b": p.b[order]}
    cones = {"z": K.zero, "l": K.nonneg, "q": [*K.soc], "s": [*K.psd], "ep": K.exp, "p": [a[0] for a in K.power]}
    words = settings.translated(("eps_abs", "eps_rel"), ("max_iters",), "time_limit_secs")
    out = scs.solve(data, cones, **{"verbose": False} | words)
    y = out["y"][np.argsort(order)][: original.b.size]
    return Answer(claim_of(out["info"]["status"]), out["x"], y, out["info"]["iter"])


def _lower_sides(p: ConeProgram) -> Array:
    return np.where(np.arange(p.b.size) < p.cones.zero, p.b, -np.inf)


def _osqp(original: ConeProgram, settings: Settings) -> Answer:
    """Operator splitting for quadratic programs (Stellato, Banjac, Goulart, Bemporad and Boyd)."""
    import contextlib
    import io

    import osqp

    p, solver = _with_a_row(original), osqp.OSQP()
    words = settings.translated(("eps_abs", "eps_rel"), ("max_iter",), "time_limit")
    options = {"verbose": False, "polishing": True, "max_iter": 100_000} | words
    # Polishing reports through sys.stdout even when told to be quiet.
    with contextlib.nullcontext() if options["verbose"] else contextlib.redirect_stdout(io.StringIO()):
        solver.setup(sp.csc_matrix(sp.triu(p.P)), p.c, sp.csc_matrix(p.A), _lower_sides(p), p.b, **options)
        out = solver.solve(raise_error=False)
    claim = claim_of(out.info.status)
    x = out.dual_inf_cert if claim == "unbounded" else out.x
    y = out.prim_inf_cert if claim == "infeasible" else out.y
    return Answer(claim, np.array(x), np.array(y)[: original.b.size], out.info.iter)


def _highs(p: ConeProgram, settings: Settings) -> Answer:
    """Simplex and active-set methods for linear, quadratic and integer programs (Huangfu, Hall and others)."""
    import highspy

    solver, model, (m, n) = highspy.Highs(), highspy.HighsModel(), p.A.shape
    words = replace(settings, accuracy=max(settings.accuracy, 1e-10)).translated(
        ("primal_feasibility_tolerance", "dual_feasibility_tolerance"),
        ("simplex_iteration_limit", "qp_iteration_limit", "ipm_iteration_limit"),
        "time_limit",
    )
    # The active-set method can cycle, and has no limit of its own.
    for name, value in ({"output_flag": False, "qp_iteration_limit": 1000 + 20 * (m + n)} | words).items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"{name} = {value!r}")
    lp = model.lp_
    lp.num_row_, lp.num_col_, lp.col_cost_ = m, n, p.c
    lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_ = [-np.inf] * n, [np.inf] * n, _lower_sides(p), p.b
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = p.A.indptr, p.A.indices, p.A.data
    if p.P.nnz:
        lower, hessian = sp.tril(p.P, format="csc"), model.hessian_
        hessian.dim_, hessian.start_, hessian.index_, hessian.value_ = n, lower.indptr, lower.indices, lower.data
    if solver.passModel(model) == highspy.HighsStatus.kError:
        return Answer("stalled", np.full(n, np.nan), np.zeros(m), 0)
    with noting_ctrl_c() as pressed:
        for poll in (solver.cbSimplexInterrupt, solver.cbIpmInterrupt):
            poll.subscribe(lambda event: event.interrupt(pressed.is_set()))
        solver.run()
    claim = "interrupted" if pressed.is_set() else claim_of(solver.getModelStatus().name)
    out, info = solver.getSolution(), solver.getInfo()
    x = np.array(out.col_value) if out.value_valid else np.full(n, np.nan)
    y = -np.array(out.row_dual) if out.dual_valid else np.zeros(m)
    if claim == "infeasible":
        y = -np.array(solver.getDualRay()[2])
    elif claim == "unbounded":
        # It keeps no ray of a quadratic program, so it is asked for one in a linear program.
        x = _highs(p.recession(), settings).x if p.P.nnz else np.array(solver.getPrimalRay()[2])
    counts = (info.simplex_iteration_count, info.qp_iteration_count, info.ipm_iteration_count)
    return Answer(claim, x, y, sum(max(count, 0) for count in counts))


@dataclass(frozen=True)
class Backend:
    name: str
    call: Callable[[ConeProgram, Settings], Answer]
    cones: frozenset[str]
    tightest: float  # the accuracy that it can be asked for without running on and on
    quadratic: bool = True  # whether it takes P, or needs the objective as a cone
    has_time_limit: bool = True

    @property
    def module(self) -> str:
        return "highspy" if self.name == "highs" else self.name

    def attempts(
        self,
        p: ConeProgram,
        tol: float,
        max_iter: int | None = None,
        time_limit: float | None = None,
        own: dict[str, Any] | None = None,
    ) -> Iterator[Answer]:
        """Answers for as long as more are wanted: to the program as it is, then tighter and in balanced units."""
        deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
        first, tight = max(tol / 100, 1e-14), max(min(self.tightest, tol / 1e4), 1e-15)
        for balance, accuracy in ((False, first), (True, tight), (False, tight)):
            seconds = None if time_limit is None else deadline - time.perf_counter()
            answer = self._answer(p, balance, Settings(accuracy, max_iter, seconds, own or {}))
            if answer.claim == "iteration_limit" and (max_iter is None or answer.iterations < max_iter):
                answer = replace(answer, claim="stalled")  # the backend's own limit, not the user's
            yield answer
            if max_iter is not None:
                max_iter -= answer.iterations
            if answer.claim in ("interrupted", "time_limit") or (max_iter is not None and max_iter <= 0):
                return

    def _answer(self, p: ConeProgram, balance: bool, settings: Settings) -> Answer:
        if balance:
            answer = self._answer(p.balanced.program, False, settings)
            x, y = p.balanced.back(answer.x, answer.y)
            return replace(answer, x=x, y=y, ray=None if answer.ray is None else answer.ray * p.balanced.columns)
        try:
            answer = self.call(p, settings)
        except (AttributeError, TypeError, ValueError) as error:
            if not settings.own:
                raise
            raise InputError(
                f"{self.name} refused the options {settings.own!r} ({error}). Check them against its own manual."
            ) from error
        if answer.claim != "unbounded":
            return answer
        # A direction of descent proves nothing until there is a feasible point to start from.
        start = self.call(p.without_objective(), settings)
        return start if start.claim != "solved" else replace(answer, x=start.x, ray=answer.x)


_COMMON = frozenset({"second-order", "exponential"})
BACKENDS = {
    backend.name: backend
    for backend in (
        Backend("clarabel", _clarabel, _COMMON | {"semidefinite", "power", "generalised power"}, 1e-13),
        Backend("ecos", _ecos, _COMMON, 1e-12, quadratic=False, has_time_limit=False),
        Backend("highs", _highs, frozenset({"integer"}), 1e-10),
        Backend("scs", _scs, _COMMON | {"semidefinite", "power"}, 1e-11),
        Backend("osqp", _osqp, frozenset(), 1e-11),
    )
}
