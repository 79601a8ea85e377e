"""Solvers as a textbook gives them. Each takes the name of a slip, and without one is correct."""

import itertools

import numpy as np

import sparsemodel as sm

soft, norm = sm.prox.soft_threshold, np.linalg.norm


def ista(p, slip=None):
    x, step = p.zeros(), (2.5 if slip == "a step too long" else 1) / p.A.norm() ** 2
    adjoint = p.A.T if slip == "no conjugate" else p.A.H
    cut = {"no step in the threshold": p.lam, "lam times m": step * p.lam * p.b.size}.get(slip, step * p.lam)
    while True:
        old, v = x, x - step * (adjoint @ (p.A @ x - p.b))
        x = soft(v, cut * (1 if slip == "ignored weights" else p.weights))
        x = x if not p.nonneg or slip == "ignored signs" else np.maximum(x, 0)
        x = x / (1 + step * p.l2 * (2 if slip == "ridge without its half" else 1))
        if slip == "x kept at a small gradient" and norm(x - old) / step < 1e-9:
            x = old
        if slip == "x kept at a small step" and norm(x - old) < 1e-14:
            x = old
        if slip == "small entries zeroed":
            x = x * (np.abs(x) > 1e-10)
        if slip == "large entries clipped":
            x = x / np.maximum(np.abs(x) / 1e9, 1)
        yield sm.Iterate(x, p.A @ x - p.b) if slip == "a false dual" else x


def fista(p, slip=None):
    x = y = p.zeros()
    t, step = 1, 1 / p.A.norm() ** 2
    while True:
        old, x = x, soft(y - step * (p.A.H @ (p.A @ y - p.b)), step * p.lam)
        t, before = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        momentum = {"no momentum": 0, "a momentum of one half": 0.5}.get(slip, (before - 1) / t)
        y = x + momentum * (x - old)
        yield x
        if slip == "an absolute tolerance" and norm(x - old) < 1e-8:
            return


def coordinate_descent(p, x0, slip=None):
    A, x = p.A.toarray(), x0
    r = p.b.copy() if slip == "a residual that ignores the start" else p.b - A @ x
    squares = np.ones(x.size) if slip == "unit columns assumed" else (A * A).sum(axis=0)
    squares = squares * (squares > {"short columns skipped": 1e-10 * squares.max()}.get(slip, 0))
    while True:
        for j in range(x.size) if slip == "division by a zero column" else np.flatnonzero(squares):
            new = soft(squares[j] * x[j] + A[:, j] @ r, p.lam) / squares[j]
            r -= A[:, j] * (new - x[j])
            x[j] = new
        yield x


def irls(p, slip=None):
    A, c, lam = p.A.toarray(), np.ones(p.A.shape[1]), p.lam * (2 if slip == "twice lam" else 1)
    while True:
        root = np.sqrt(c)
        x = root * np.linalg.lstsq(np.vstack([A * root, np.sqrt(lam) * np.eye(c.size)]), np.append(p.b, 0 * c))[0]
        c = np.abs(x) + 1e-12 * np.abs(x).max()
        yield x


def tnipm(p, slip=None):
    """With exact Newton steps, for ‖Ax - b‖² + L‖x‖₁."""
    A, b, L, n = p.A.toarray(), p.b, 2 * p.lam, p.A.shape[1]
    if L == 0:
        yield np.linalg.lstsq(A, b)[0]
        return
    x, u, t = np.zeros(n), np.full(n, b @ b / L / n), n / (b @ b)

    def barrier(x, u):
        return t * (norm(A @ x - b) ** 2 + L * u.sum()) - np.log(u * u - x * x).sum() if (abs(x) < u).all() else np.inf

    while t * (b @ b) < 1e16:
        q1, q2 = 1 / (u + x), 1 / (u - x)
        d1, d2 = np.diag(q1**2 + q2**2), np.diag(q1**2 - q2**2)
        g = np.append(2 * t * A.T @ (A @ x - b) - q1 + q2, t * L - q1 - q2)
        top = [2 * t * A.T @ A, d1] if slip == "the misprinted Hessian" else [2 * t * A.T @ A + d1, d2]
        H, units = np.block([top, [d2, d1]]), np.tile(u, 2)
        dx, du = np.split(units * np.linalg.lstsq(H * np.outer(units, units), -g * units, rcond=1e-30)[0], 2)
        sizes = (s for s in 0.5 ** np.arange(40) if barrier(x + s * dx, u + s * du) <= barrier(x, u))
        size = next(sizes, 0)
        if size == 0:
            break
        x, u, t = x + size * dx, u + size * du, t * (2 if size >= 0.5 else 1)
        yield x
    yield sm.Iterate(x, stopped="stalled")


def admm_for_pursuit(p, slip=None):
    A, z, u = p.A.toarray(), p.zeros(), p.zeros()
    inverse = A.conj().T if slip == "orthonormal rows assumed" else np.linalg.pinv(A)
    while True:
        x = z - u - inverse @ (A @ (z - u) - p.b)
        z = soft(x + u, 1 if slip == "ignored weights" else p.weights)
        u = 0 * u if slip == "no multiplier" else u + x - z
        yield x


def chambolle_pock_for_bpdn(p, slip=None):
    x, y, step = p.zeros(), 0 * p.b, 0.99 / p.A.norm()
    sigma = p.sigma**2 if slip == "a squared radius" else p.sigma
    while True:
        old, x = x, soft(x + step * (p.A.H @ y), step)
        v = y + step * (p.b - p.A @ (2 * x - old))
        y = v * max(1 - step * sigma / (norm(v) or 1), 0)
        yield sm.Iterate(x, -y if slip == "a false dual" else y)


def projected_gradient(p, slip=None):
    x, step = p.zeros(), 1 / p.A.norm() ** 2
    while True:
        v = x + step * (p.A.H @ (p.b - p.A @ x))
        rescaled = v * min(1, p.tau / np.abs(v).sum())
        x = rescaled if slip == "rescaling for projection" else sm.prox.project_l1_ball(v, p.tau)
        yield x


def chambolle_pock_for_dantzig(p, slip=None):
    G, x, z, step = p.A.H @ p.A, p.zeros(), p.zeros(), 0.99 / p.A.norm() ** 2
    while True:
        old, x = x, soft(x + step * (G @ z), step)
        z = soft(z + step * (p.A.H @ p.b - G @ (2 * x - old)), step * p.lam * (0.5 if slip == "half of lam" else 1))
        yield sm.Iterate(x, z)


def least_squares(p, slip=None):
    A, n = p.A.toarray(), p.A.shape[1]
    if slip == "not the shortest":
        return 1 + np.linalg.lstsq(A, p.b - A @ np.ones(n))[0]
    ridge = p.l2 if slip == "ridge not under a root" else np.sqrt(p.l2)
    return np.linalg.lstsq(np.vstack([A, ridge * np.eye(n)]), np.append(p.b, np.zeros(n)))[0]


def _admm(A, b, W, lam):
    z = u = np.zeros(len(W))
    inverse = np.linalg.pinv(A.T @ A + W.T @ W)
    while True:
        x = inverse @ (A.T @ b + W.T @ (z - u))
        z = soft(W @ x + u, lam)
        u = u + W @ x - z
        yield x


def admm_for_generalized(p, slip=None):
    W = p.W.toarray()
    return _admm(p.A.toarray(), p.b, np.eye(W.shape[1]) if slip == "W ignored" else W, p.lam)


def admm_for_trends(p, slip=None):
    n, differences = p.y.size, p.order + (slip != "order taken for the difference")
    root = np.sqrt(1 if p.sample_weight is None or slip == "ignored sample weights" else p.sample_weight)
    root = root * ~np.isnan(p.y)
    return _admm(np.diag(root), root * np.nan_to_num(p.y), np.diff(np.eye(n), differences, axis=0), p.lam)


def hodrick_prescott(p, slip=None):
    D = np.diff(np.eye(p.y.size), 2, axis=0)
    level, lam = p.y.mean(), p.lam * (0.5 if slip == "half of lam" else 1)
    return level + np.linalg.solve(np.eye(p.y.size) + lam * D.T @ D, p.y - level)


def admm_for_trusses(p, slip=None):
    if p.lam is None:
        return admm_for_pursuit(sm.BasisPursuit(p.A, p.f))
    return fista(sm.Lasso(p.A, p.f, p.lam if slip == "a half in the fit" else p.lam / 2))


def _as_inequalities(p, slip=None):
    """Gx ≤ h."""
    A, n, k = p.A.toarray(), p.q.size, p.b_ub.size
    upper = np.full(n, np.inf) if slip == "upper bounds ignored" else p.upper
    G, h = np.vstack([A, -A[k:], np.eye(n), -np.eye(n)]), np.concatenate([p.b, -p.b[k:], upper, -p.lower])
    return G[np.isfinite(h)], h[np.isfinite(h)]


def admm_for_programs(p, slip=None):
    (G, h), P = _as_inequalities(p, slip), p.P.toarray() * (2 if slip == "no half" else 1)
    x, z, u = p.zeros(), np.zeros(h.size), np.zeros(h.size)
    inverse = np.linalg.inv(P + G.T @ G + 1e-6 * np.eye(x.size))
    while True:
        x = inverse @ (1e-6 * x - p.q + G.T @ (z - u))
        z = np.minimum(G @ x + u, h)
        u = u + G @ x - z
        yield x


def admm_for_layouts(p, slip=None):
    program = (p.with_data(compression=p.tension) if slip == "one limit for both" else p).program()
    return map(program.point, admm_for_programs(program.lp))


def in_standard_form(p):
    plain = not p.b_ub.size and p.b_eq.size and (p.lower == 0).all() and np.isinf(p.upper).all()
    return None if plain else "it takes only Ax = b with x >= 0"


def mehrotra(p, slip=None):
    A, b, c, n = p.A_eq.toarray(), p.b_eq, p.c, p.c.size
    x, y, s = np.ones(n), np.zeros(b.size), np.ones(n)

    def direction(r):
        dy = np.linalg.lstsq(A * (x / s) @ A.T, b - A @ x + A @ ((x * (c - A.T @ y - s) - r) / s), rcond=1e-16)[0]
        ds = c - A.T @ y - s - A.T @ dy
        return (r - x * ds) / s, dy, ds

    def step(v, dv, share):
        return min(1, share * np.min(-v[dv < 0] / dv[dv < 0], initial=np.inf))

    for _ in range(60):
        dx, dy, ds = direction(-x * s)
        mu = x @ s / n
        sigma = ((x + step(x, dx, 1) * dx) @ (s + step(s, ds, 1) * ds) / n / mu) ** 3
        dx, dy, ds = direction(sigma * mu - x * s - dx * ds)
        forward, backward = step(x, dx, 0.9999), step(s, ds, 0.9999)
        x, y, s = x + forward * dx, y + backward * dy, s + backward * ds
        if not 1e-100 < x @ s < 1e100:
            break
        yield sm.Iterate(x, -y, check=True)
        if slip == "the early exit" and (c @ x - b @ y) / n < -1e-9:
            return
    yield sm.Iterate(None, stopped="stalled")


def chambolle_pock_for_sums(p, slip=None):
    g, h = p.splitting.g, p.splitting.h
    x, y, step = p.zeros(), np.zeros(h.b.size), 0.99 / h.K.norm()
    c = 0 if slip == "no linear term" else p.linear
    while True:
        old, x = x, g.prox(x - step * (h.K.H @ y + c), step)
        v = y + step * (h.K @ (2 * x - old) - h.b)
        y = v - step * h.prox(v / step, step if slip == "a wrong Moreau step" else 1 / step)
        yield sm.Iterate(x, p.splitting.dual(y))


def _rough(p):
    return [term for term in p.terms if not term.function.is_smooth]


def has_two_proxes(p):
    smooth = [term for term in p.terms if term.function.is_smooth]
    is_plain = all(np.array_equal(term.A.toarray(), np.eye(p.linear.size)) for term in _rough(p))
    is_bounded = all(isinstance(term.function, sm.prox.Squares | sm.prox.Huber) for term in smooth)
    return None if smooth and is_bounded and is_plain and len(_rough(p)) <= 2 else "it takes f(Ax) + g(x) + h(x)"


def davis_yin(p, slip=None):
    smooth, rough = [term for term in p.terms if term.function.is_smooth], _rough(p)
    step = 1 / sum(term.curvature(0 * term.b).max() * term.A.norm() ** 2 for term in smooth)
    if len(rough) == 2:
        rough = {"no second prox": rough[:1], "no first prox": rough[1:]}.get(slip, rough)

    def prox(i, v):
        return rough[i].b + rough[i].prox(v - rough[i].b, step) if i < len(rough) else v

    z = p.zeros()
    while True:
        x = prox(0, z)
        gradient = sum((term.A.H @ term.gradient(term.A @ x - term.b) for term in smooth), p.linear)
        z = z + prox(1, (x if slip == "no reflection" else 2 * x - z) - step * gradient) - x
        yield x


def linearised_bregman(p, slip=None):
    """Its x waits while v climbs to the threshold. With a large enough mu it solves basis pursuit (Yin, 2010)."""
    x, v, step = p.zeros(), p.zeros(), 1 / p.A.norm() ** 2
    mu = 10 * np.abs(np.linalg.lstsq(p.A.toarray(), p.b)[0]).max() * (100 if slip == "a long wait" else 1)
    while True:
        v = v + step * (p.A.H @ (p.b - p.A @ x))
        x = soft(v, mu)
        yield sm.Iterate(x, state={"dual": {"v": v}})


def random_coordinates(p, seed, slip=None):
    A, x, r, rng = p.A.toarray(), p.zeros(), p.b.copy(), np.random.default_rng(seed)
    squares, lam = (A * A).sum(axis=0), p.lam * (1.5 if slip == "a larger lam" else 1)
    while True:
        for j in rng.choice(np.flatnonzero(squares), x.size):
            new = soft(squares[j] * x[j] + A[:, j] @ r, lam) / squares[j]
            r -= A[:, j] * (new - x[j])
            x[j] = new
        yield x


def stochastic_gradient(p, slip=None):
    """One row at a time, from NumPy's global generator, with steps that fall as 1/k."""
    A, x, m = p.A.toarray(), p.zeros(), p.b.size
    longest = (A * A).sum(axis=1).max()
    for k in itertools.count():
        i = np.random.randint(m // 2 + 1 if slip == "half of the rows" else m)
        x = x - A[i] * (A[i] @ x - p.b[i]) / longest / (1 if slip == "a constant step" else 1 + k / (10 * m))
        yield x


SOLVERS = {
    ista: {"solves": sm.Lasso, "handles": ["weights", "nonneg", "l2", "complex", "matrix-free"]},
    fista: {"solves": sm.Lasso, "claims": ["1/k^2"]},
    coordinate_descent: {"solves": sm.Lasso, "claims": ["monotone", "linear"]},
    irls: {"solves": sm.Lasso},
    tnipm: {"solves": sm.Lasso},
    admm_for_pursuit: {"solves": sm.BasisPursuit, "handles": ["weights", "complex"]},
    chambolle_pock_for_bpdn: {"solves": sm.BPDN},
    projected_gradient: {"solves": sm.LassoBall},
    chambolle_pock_for_dantzig: {"solves": sm.Dantzig},
    least_squares: {"solves": sm.LeastSquares, "handles": ["l2"]},
    admm_for_generalized: {"solves": sm.GeneralizedLasso},
    admm_for_trends: {"solves": sm.TrendFilter, "handles": ["sample-weights"]},
    hodrick_prescott: {"solves": sm.HodrickPrescott},
    admm_for_trusses: {"solves": sm.Truss},
    admm_for_layouts: {"solves": sm.TrussLayout},
    admm_for_programs: {"solves": sm.QP},
    mehrotra: {"solves": sm.LP, "refuses": in_standard_form},
    chambolle_pock_for_sums: {"solves": sm.Composite},
    davis_yin: {"solves": sm.Composite, "refuses": has_two_proxes},
    random_coordinates: {"solves": sm.Lasso, "stochastic": True, "claims": ["monotone", "linear"]},
    stochastic_gradient: {"solves": sm.LeastSquares, "stochastic": True},
}


def registered(solver, **declared):
    sm.register("plain", **SOLVERS[solver] | declared)(solver)
    return "plain"
