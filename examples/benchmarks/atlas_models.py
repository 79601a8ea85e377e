"""Twenty-eight models from the literature, in plain CVXPY, at sizes that people use.

A model takes a `Draw`, and gives a `cvxpy.Problem` and the data that a specialised library would be given.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

Stated = tuple[cp.Problem, dict[str, Any]]


class Draw:
    """Seeded data, with every length multiplied by `scale`."""

    def __init__(self, seed: int = 0, scale: float = 1.0) -> None:
        self.rng, self.scale = np.random.default_rng(seed), scale

    def length(self, nominal: int) -> int:
        return max(round(self.scale * nominal), 2)

    def normal(self, *shape: int) -> np.ndarray:
        return self.rng.standard_normal(shape)

    def spikes(self, n: int, count: int) -> np.ndarray:
        return self.rng.permutation(np.append(self.normal(count), np.zeros(n - count)))

    def design(self, m: int, n: int) -> np.ndarray:
        """Neighbouring columns correlate by a half."""
        A = np.asfortranarray(self.normal(m, n))
        for j in range(1, n):
            A[:, j] = (A[:, j - 1] + np.sqrt(3) * A[:, j]) / 2
        return A

    def regression(self, rows: int, columns: int, block: int = 1) -> tuple[np.ndarray, np.ndarray, float]:
        """A, b with a third as much noise as signal, and the lam at which the LASSO's solution is 0."""
        A = self.design(self.length(rows), block * self.length(columns // block))
        signal, noise = A @ self.spikes(A.shape[1], max(min(A.shape) // 15, 2)), self.normal(len(A))
        b = signal + noise * np.linalg.norm(signal) / np.linalg.norm(noise) / 3
        return A, b, np.abs(b @ A).max()

    def series(self, nominal: int) -> np.ndarray:
        """A broken line with a kink about every hundred samples, under noise of deviation 20."""
        pieces = np.cumsum(self.rng.random(self.length(nominal)) < 0.01)
        return np.cumsum(self.rng.uniform(-0.5, 0.5, pieces[-1] + 1)[pieces]) + 20 * self.normal(pieces.size)

    def picture(self, nominal: int) -> np.ndarray:
        """A dozen discs on a ramp."""
        rows, columns = np.indices((self.length(nominal),) * 2) / self.length(nominal)
        image = 0.3 * rows
        for row, column, diameter, height in self.rng.random((12, 4)):
            image += height * (np.hypot(rows - row, columns - column) < diameter / 4)
        return image


def least(cost: Any, *constraints: Any, **data: Any) -> Stated:
    return cp.Problem(cp.Minimize(cost), list(constraints)), data


def half_squares(error: Any) -> Any:
    return 0.5 * cp.sum_squares(error)


def square_root_lasso(draw: Draw) -> Stated:
    A, b, lam_max = draw.regression(500, 2500)
    lam, x = 0.3 * lam_max / np.linalg.norm(b), cp.Variable(A.shape[1])
    return least(cp.norm2(A @ x - b) + lam * cp.norm1(x), A=A, b=b, lam=lam)


def slope(draw: Draw) -> Stated:
    A, b, lam_max = draw.regression(150, 400)
    weights, x = np.linspace(0.1, 0.03, A.shape[1]) * lam_max, cp.Variable(A.shape[1])
    return least(half_squares(A @ x - b) + cp.dotsort(cp.abs(x), weights), A=A, b=b, weights=weights)


def sparse_group_lasso(draw: Draw) -> Stated:
    A, b, lam_max = draw.regression(500, 2500, block=10)
    x = cp.Variable(A.shape[1])
    lengths = [cp.norm2(x[first : first + 10]) for first in range(0, x.size, 10)]
    return least(half_squares(A @ x - b) + lam_max / 20 * (cp.norm1(x) + sum(lengths)))


def multitask_lasso(draw: Draw) -> Stated:
    A, tasks = draw.design(draw.length(300), draw.length(2000)), draw.length(30)
    used = draw.spikes(A.shape[1], draw.length(20)) != 0
    B = A[:, used] @ draw.normal(used.sum(), tasks) + draw.normal(len(A), tasks)
    lam, X = np.linalg.norm(B.T @ A, axis=0).max() / 10, cp.Variable((A.shape[1], tasks))
    return least(half_squares(A @ X - B) + lam * cp.sum(cp.norm(X, 2, axis=1)), A=A, B=B, lam=lam)


def multinomial_lasso(draw: Draw) -> Stated:
    A = draw.design(draw.length(1000), draw.length(300))
    planted = np.transpose([draw.spikes(A.shape[1], draw.length(10)) for _ in range(5)])
    classes = (A @ planted + draw.rng.gumbel(size=(len(A), 5))).argmax(axis=1)
    labels, W = np.eye(5)[classes], cp.Variable(planted.shape)
    lam = np.abs((labels - 1 / 5).T @ A).max() / 20
    loss = cp.sum(cp.log_sum_exp(A @ W, axis=1)) - cp.sum(cp.multiply(labels, A @ W))
    return least(loss + lam * cp.sum(cp.abs(W)), A=A, classes=classes, lam=lam)


def quantile_lasso(draw: Draw) -> Stated:
    A, b, _ = draw.regression(1000, 300)
    x = cp.Variable(A.shape[1])
    errors = b - A @ x - cp.Variable()
    return least(cp.sum(cp.abs(errors) / 2 + 0.3 * errors) + 0.03 * len(A) * cp.norm1(x))


def support_vector_machine(draw: Draw) -> Stated:
    A, b, _ = draw.regression(3000, 200)
    labels, w = np.sign(b), cp.Variable(A.shape[1])
    return least(half_squares(w) + cp.sum(cp.pos(1 - cp.multiply(labels, A @ w))) / 10, A=A, labels=labels)


def fused_lasso(draw: Draw) -> Stated:
    levels = draw.spikes(draw.length(75), draw.length(6))
    A = draw.design(draw.length(300), 20 * levels.size)
    b, x = A @ levels.repeat(20) + draw.normal(len(A)), cp.Variable(A.shape[1])
    return least(half_squares(A @ x - b) + np.abs(b @ A).max() / 50 * (cp.norm1(x) + 3 * cp.tv(x)))


def zero_sum_lasso(draw: Draw) -> Stated:
    A, b, lam_max = draw.regression(300, 1500)
    x = cp.Variable(A.shape[1])
    return least(half_squares(A @ x - b) + lam_max / 20 * cp.norm1(x), cp.sum(x) == 0)


def nonnegative_least_squares(draw: Draw) -> Stated:
    A = draw.rng.random((draw.length(2000), draw.length(800)))
    b, x = A @ np.abs(draw.spikes(A.shape[1], draw.length(80))) + draw.normal(len(A)), cp.Variable(A.shape[1])
    return least(cp.sum_squares(A @ x - b), x >= 0, A=A, b=b)


def synthetic_control(draw: Draw) -> Stated:
    donors = draw.normal(draw.length(200), draw.length(1000)).cumsum(axis=0)
    treated, w = donors[:, :5].mean(axis=1) + draw.normal(len(donors)), cp.Variable(donors.shape[1])
    return least(cp.sum_squares(donors @ w - treated), w >= 0, cp.sum(w) == 1)


def isotonic(draw: Draw) -> Stated:
    x = cp.Variable(draw.length(50_000))
    y = np.log(np.arange(x.size) + 1) + draw.normal(x.size)
    return least(cp.sum_squares(x - y), cp.diff(x) >= 0, y=y)


def graphical_lasso(draw: Draw) -> Stated:
    n = draw.length(80)
    links = draw.normal(n, n) * (draw.rng.random((n, n)) < 1.5 / n)
    S = np.corrcoef(np.linalg.solve(np.eye(n) + links / 2, draw.normal(n, 5 * n)))
    precision = cp.Variable((n, n), symmetric=True)
    penalty = cp.sum(cp.abs(cp.multiply(1 - np.eye(n), precision)))
    return least(cp.trace(S @ precision) - cp.log_det(precision) + penalty / 10, S=S, lam=0.1)


def nearest_correlation(draw: Draw) -> Stated:
    X = cp.Variable((draw.length(100),) * 2, PSD=True)
    guess = draw.rng.uniform(-1, 1, X.shape)
    return least(cp.sum_squares(X - (guess + guess.T) / 2), cp.diag(X) == 1)


def matrix_completion(draw: Draw) -> Stated:
    X = cp.Variable((draw.length(120), draw.length(100)))
    M = draw.normal(X.shape[0], 4) @ draw.normal(4, X.shape[1]) + draw.normal(*X.shape) / 10
    return least(half_squares(cp.multiply(draw.rng.random(X.shape) < 0.3, X - M)) + 2 * cp.normNuc(X))


def convex_clustering(draw: Draw) -> Stated:
    from scipy.spatial import KDTree

    n = draw.length(1000)
    points = 4 * draw.normal(5, 4)[draw.rng.integers(5, size=n)] + draw.normal(n, 4)
    neighbours, identity = KDTree(points).query(points, 6)[1][:, 1:].ravel(), sp.eye_array(n, format="csr")
    edges, X = identity[np.arange(n).repeat(5)] - identity[neighbours], cp.Variable(points.shape)
    return least(half_squares(X - points) + cp.sum(cp.norm(edges @ X, 2, axis=1)))


def robust_trend(draw: Draw) -> Stated:
    y = draw.series(20_000)
    y += np.where(draw.rng.random(y.size) < 0.02, 300 * draw.normal(y.size), 0)
    x = cp.Variable(y.size)
    return least(0.5 * cp.sum(cp.huber(y - x, 30)) + 5000 * cp.norm1(cp.diff(x, 2)))


def quantile_trend(draw: Draw) -> Stated:
    y = draw.series(20_000)
    x = cp.Variable(y.size)
    return least(cp.sum(cp.maximum(0.9 * (y - x), 0.1 * (x - y))) + 100 * cp.norm1(cp.diff(x, 2)))


def trend_and_season(draw: Draw) -> Stated:
    y = draw.series(10_000)
    y += 30 * np.sin(np.arange(y.size) * np.pi / 12)
    trend, season = cp.Variable(y.size), cp.Variable(y.size)
    penalties = 5000 * cp.norm1(cp.diff(trend, 2)) + 500 * cp.sum_squares(season[24:] - season[:-24])
    return least(half_squares(y - trend - season) + penalties, cp.sum(season[:24]) == 0)


def poisson_trend(draw: Draw) -> Stated:
    x = cp.Variable(draw.length(5000))
    rates = np.exp(np.interp(np.linspace(0, 11, x.size), np.arange(12), draw.rng.uniform(0, 4, 12)))
    return least(cp.sum(cp.exp(x) - cp.multiply(draw.rng.poisson(rates), x)) + 2000 * cp.norm1(cp.diff(x, 2)))


def tv_denoising(draw: Draw) -> Stated:
    image = draw.picture(200)
    X = cp.Variable(image.shape)
    return least(half_squares(X - (image + draw.normal(*image.shape) / 10)) + cp.tv(X) / 10)


def tv_inpainting(draw: Draw) -> Stated:
    image = draw.picture(128)
    known, X = draw.rng.random(image.shape) < 0.4, cp.Variable(image.shape)
    return least(cp.tv(X), cp.multiply(known, X) == known * image)


def tv_deblurring(draw: Draw) -> Stated:
    image = draw.picture(96)
    blur = sp.diags_array(np.array([1, 4, 6, 4, 1]) / 16, offsets=[-2, -1, 0, 1, 2], shape=image.shape, format="csr")
    seen, X = blur @ image @ blur.T + draw.normal(*image.shape) / 100, cp.Variable(image.shape)
    return least(half_squares(blur @ X @ blur.T - seen) + 0.003 * cp.tv(X), X >= 0)


def factor_portfolio(draw: Draw) -> Stated:
    n = draw.length(3000)
    loadings, own_risks, w = draw.normal(draw.length(50), n) / 20, draw.rng.uniform(0.1, 0.3, n), cp.Variable(n)
    variance = cp.sum_squares(loadings @ w) + cp.sum_squares(cp.multiply(own_risks, w))
    gain = draw.rng.normal(0.03, 0.03, n) @ w - cp.norm1(w - 1 / n) / 200
    return least(5 * variance - gain, cp.sum(w) == 1, cp.norm1(w) <= 1.6)


def cvar_portfolio(draw: Draw) -> Stated:
    days, w, level = draw.length(2000), cp.Variable(draw.length(100), nonneg=True), cp.Variable()
    returns = 5e-4 + (draw.normal(days, w.size) + draw.normal(days, 1)) / 100
    return least(level + 20 * cp.mean(cp.pos(-returns @ w - level)), cp.sum(w) == 1)


def maximum_entropy(draw: Draw) -> Stated:
    p = cp.Variable(draw.length(5000))
    features = draw.normal(draw.length(50), p.size)
    moments = features @ draw.rng.dirichlet(np.ones(p.size))
    return least(-cp.sum(cp.entr(p)), cp.sum(p) == 1, features @ p == moments)


def transport(draw: Draw) -> Stated:
    from scipy.spatial.distance import cdist

    costs = cdist(*draw.rng.random((2, draw.length(250), 2)), "sqeuclidean")
    plan = cp.Variable(costs.shape, nonneg=True)
    return least(cp.sum(cp.multiply(costs, plan)), cp.sum(plan, axis=0) == 1, cp.sum(plan, axis=1) == 1)


def control_in_a_loop(draw: Draw) -> Stated:
    rotation, B, horizon = np.linalg.qr(draw.normal(12, 12)).Q, draw.normal(12, 4), draw.length(100)
    states, inputs = cp.Variable((12, horizon + 1)), cp.Variable((4, horizon))
    costs, constraints = [], [states[:, 0] == 10 * draw.normal(12)]
    for t in range(horizon):
        costs.append(cp.sum_squares(states[:, t + 1]) + 5 * cp.norm1(inputs[:, t]))
        constraints.append(states[:, t + 1] == rotation @ states[:, t] + B @ inputs[:, t])
        constraints.append(cp.norm_inf(inputs[:, t]) <= 0.5)
    return least(sum(costs), *constraints)


def models_in(names: dict[str, Any]) -> dict[str, Callable[[Draw], Stated]]:
    """A module's own functions of one draw."""
    own = {name: f for name, f in names.items() if getattr(f, "__module__", None) == names["__name__"]}
    return {name: f for name, f in own.items() if f.__annotations__ == {"draw": Draw, "return": Stated}}


MODELS = models_in(globals())
