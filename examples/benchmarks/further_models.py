"""Twenty more models, as a check: the estimates and the solvers were not developed on them."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from atlas_models import Draw, Stated, half_squares, least, models_in


def _graph(draw: Draw, nodes: int, degree: int) -> sp.csr_array:
    """The incidence matrix that joins random points of a square to their nearest neighbours."""
    from scipy.spatial import KDTree

    points, identity = draw.rng.random((nodes, 2)), sp.eye_array(nodes, format="csr")
    points = points[np.argsort(points[:, 0])]
    neighbours = KDTree(points).query(points, degree + 1)[1][:, 1:].ravel()
    return identity[np.arange(nodes).repeat(degree)] - identity[neighbours]


def overlapping_group_lasso(draw: Draw) -> Stated:
    A, b, lam_max = draw.regression(300, 1000)
    x = cp.Variable(A.shape[1])
    lengths = [cp.norm2(x[first : first + 10]) for first in range(0, x.size - 5, 5)]
    return least(half_squares(A @ x - b) + lam_max / 6 * sum(lengths))


def exclusive_lasso(draw: Draw) -> Stated:
    A, b, _ = draw.regression(300, 600)
    x = cp.Variable(A.shape[1])
    return least(half_squares(A @ x - b) + 20 * sum(cp.norm1(x[group::6]) ** 2 for group in range(6)))


def squared_hinge_classifier(draw: Draw) -> Stated:
    A, b, _ = draw.regression(2000, 500)
    w = cp.Variable(A.shape[1])
    margins = cp.multiply(np.sign(b), A @ w + cp.Variable())
    return least(cp.sum_squares(cp.pos(1 - margins)) + 30 * cp.norm1(w))


def multiclass_svm(draw: Draw) -> Stated:
    A, W = draw.normal(draw.length(600), draw.length(40)), cp.Variable((draw.length(40), 4))
    labels = np.eye(4)[(A @ draw.normal(*W.shape) + draw.normal(len(A), 4)).argmax(axis=1)]
    return least(cp.sum(cp.max(A @ W + 1 - labels, axis=1)) - cp.sum(cp.multiply(labels, A @ W)) + half_squares(W))


def worst_errors_regression(draw: Draw) -> Stated:
    A, b, _ = draw.regression(2000, 100)
    x = cp.Variable(A.shape[1])
    return least(cp.sum_largest(cp.abs(A @ x - b), len(b) // 20) + cp.norm1(x))


def power_regression(draw: Draw) -> Stated:
    A, b, _ = draw.regression(2000, 150)
    x = cp.Variable(A.shape[1])
    return least(cp.sum(cp.power(cp.abs(A @ x - b), 1.5)), cp.norm1(x) <= 5)


def filter_design(draw: Draw) -> Stated:
    h, angles = cp.Variable(draw.length(120)), np.linspace(0, np.pi, draw.length(2000))
    width = 4 / h.size
    response = np.cos(np.outer(angles, np.arange(h.size)))
    passed, stopped = response[angles <= 1] @ h, response[angles >= 1 + width] @ h
    return least(cp.norm_inf(stopped), passed <= 1.02, passed >= 0.98)


def robust_portfolio(draw: Draw) -> Stated:
    w = cp.Variable(draw.length(500))
    history, means = draw.normal(draw.length(250), w.size) / 100, draw.rng.normal(0.03, 0.02, w.size)
    return least(-means @ w, cp.norm2(history @ w) <= means @ w + 0.01, cp.sum(w) == 1, w >= 0, w <= 20 / w.size)


def emission_tomography(draw: Draw) -> Stated:
    image = draw.picture(32).ravel() + 0.1
    rays = sp.random_array((2 * image.size, image.size), density=min(20 / image.size, 1), rng=draw.rng, format="csr")
    rays += sp.vstack([sp.eye_array(image.size)] * 2)
    counts, x = draw.rng.poisson(20 * rays @ image), cp.Variable(image.size, nonneg=True)
    return least(cp.sum(cp.kl_div(counts, 20 * rays @ x)) + 2 * cp.norm1(cp.diff(x)))


def entropic_transport(draw: Draw) -> Stated:
    plan = cp.Variable((draw.length(120), draw.length(150)))
    costs = np.subtract.outer(draw.rng.random(plan.shape[0]), draw.rng.random(plan.shape[1])) ** 2
    marginals = [cp.sum(plan, axis=axis) == 1 / plan.shape[1 - axis] for axis in (0, 1)]
    return least(cp.sum(cp.multiply(costs, plan)) - 0.02 * cp.sum(cp.entr(plan)), *marginals)


def network_utility(draw: Draw) -> Stated:
    links, rates = draw.length(600), cp.Variable(draw.length(1500))
    used = draw.rng.integers(links, size=4 * rates.size)
    routes = sp.csr_array((np.ones(used.size), (used, np.arange(used.size) // 4)), (links, rates.size))
    return least(-draw.rng.uniform(1, 2, rates.size) @ cp.sqrt(rates), routes @ rates <= draw.rng.uniform(1, 3, links))


def queue_allocation(draw: Draw) -> Stated:
    service = cp.Variable(draw.length(5000))
    arrivals, usage = draw.rng.uniform(0.5, 2, service.size), draw.rng.random((draw.length(20), service.size))
    return least(arrivals @ cp.inv_pos(service - arrivals), usage @ service <= 1.5 * usage @ arrivals)


def graph_trend(draw: Draw) -> Stated:
    edges = _graph(draw, draw.length(6000), 4)
    x = cp.Variable(edges.shape[1])
    y = np.arange(x.size) * 5 // x.size % 2 + draw.rng.standard_t(2, x.size) / 3
    return least(cp.norm1(x - y) + 0.6 * cp.norm1(edges @ x))


def convex_regression(draw: Draw) -> Stated:
    x = cp.Variable(draw.length(2000))
    return least(cp.sum_squares(x - np.linspace(-2, 2, x.size) ** 2 - draw.normal(x.size)), cp.diff(x, 2) >= 0)


def robust_smoother(draw: Draw) -> Stated:
    states = cp.Variable((draw.length(3000), 4))
    motion = np.eye(4) + 0.1 * np.eye(4, k=2)
    seen = draw.normal(states.shape[0], 2).cumsum(axis=0).cumsum(axis=0) / 100 + draw.rng.standard_t(
        2, (states.shape[0], 2)
    )
    kicks = states[1:] - states[:-1] @ motion.T
    return least(cp.sum(cp.huber(states[:, :2] - seen, 1)) + 100 * cp.sum_squares(kicks[:, 2:]), kicks[:, :2] == 0)


def battery_dispatch(draw: Draw) -> Stated:
    power = cp.Variable(draw.length(4000))
    prices = 30 + 10 * np.sin(np.arange(power.size) * np.pi / 12) + 5 * draw.normal(power.size)
    charge = cp.cumsum(power)
    return least(
        prices @ power + 2 * cp.norm1(power) + cp.sum_squares(power), charge >= 0, charge <= 4, cp.abs(power) <= 1
    )


def facility_location(draw: Draw) -> Stated:
    links = _graph(draw, draw.length(1500), 3)
    places, fixed = cp.Variable((links.shape[1], 2)), np.arange(0, links.shape[1], 5)
    lengths = cp.norm(links @ places, 2, axis=1)
    return least(cp.sum(lengths) + cp.sum_squares(places) / 100, places[fixed] == draw.normal(fixed.size, 2))


def sparse_covariance(draw: Draw) -> Stated:
    n = draw.length(60)
    S, X = np.cov(draw.design(n // 2 + 2, n).T), cp.Variable((n, n), symmetric=True)
    return least(half_squares(X - S) + 0.05 * cp.sum(cp.abs(X)), X >> 0.2 * np.eye(n))


def max_cut(draw: Draw) -> Stated:
    edges = _graph(draw, draw.length(80), 5)
    X = cp.Variable((edges.shape[1],) * 2, PSD=True)
    return least(-cp.sum(cp.multiply((edges.T @ edges).toarray(), X)) / 4, cp.diag(X) == 1)


def reduced_rank_regression(draw: Draw) -> Stated:
    A, W = draw.design(draw.length(200), draw.length(50)), cp.Variable((draw.length(50), draw.length(30)))
    B = A @ draw.normal(W.shape[0], 3) @ draw.normal(3, W.shape[1]) + 3 * draw.normal(len(A), W.shape[1])
    return least(half_squares(A @ W - B) + np.linalg.norm(A.T @ B, 2) / 10 * cp.normNuc(W))


MODELS = models_in(globals())
