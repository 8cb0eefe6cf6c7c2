"""Models with whole numbers, written with big-M links and no hints."""

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.data.generated import design, sized, sparse_truth
from benchmarks.model import NOBODY, model


def _returns(rng, days, assets):
    market = rng.standard_normal((days, 4)) @ rng.uniform(0, 0.006, (4, assets))
    return market + rng.uniform(0.008, 0.02, assets) * rng.standard_normal((days, assets)) + 4e-4


@model("integer", peer="SCIP")
def long_and_short(rng, size):
    (n,) = sized(size, 40)
    R = 100 * _returns(rng, 500, n)
    long, short = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
    is_long, is_short = cp.Variable(n, boolean=True), cp.Variable(n, boolean=True)
    w = long - short
    limits = [long <= 0.4 * is_long, short <= 0.2 * is_short, is_long + is_short <= 1]
    limits += [cp.sum(is_long + is_short) <= 6, cp.sum(w) == 1]
    return cp.Problem(cp.Maximize(R.mean(axis=0) @ w - cp.quad_form(w, np.cov(R.T))), limits)


@model("integer", peer="SCIP")
def calm_names(rng, size):
    """As portfolio libraries write a variance."""
    (n,) = sized(size, 50)
    R = 100 * _returns(rng, 500, n)
    w, held, risk = cp.Variable(n), cp.Variable(n, boolean=True), cp.Variable(nonneg=True)
    limits = [cp.SOC(risk, np.linalg.cholesky(np.cov(R.T)).T @ w), cp.sum(w) == 1]
    limits += [w >= 0.05 * held, w <= held, cp.sum(held) <= 7]
    return cp.Problem(cp.Minimize(cp.square(risk)), limits)


@model("integer", peer="SCIP")
def tail_risk_names(rng, size):
    days, n = sized(size, 200, 25)
    R = 100 * _returns(rng, days, n)
    w, held, level = cp.Variable(n, nonneg=True), cp.Variable(n, boolean=True), cp.Variable()
    risk = level + cp.sum(cp.pos(-R @ w - level)) / (0.1 * days)
    return cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1, w <= held, cp.sum(held) <= 4])


@model("integer", peer="SCIP")
def priced_features(rng, size):
    m, n = sized(size, 300, 50)
    X, w, used = design(rng, m, n), cp.Variable(n), cp.Variable(n, boolean=True)
    y = X @ sparse_truth(rng, n, 0.15) + 2 * rng.standard_normal(m)
    cost = cp.sum_squares(X @ w + cp.Variable() - y) + 20 * cp.sum(used)
    return cp.Problem(cp.Minimize(cost), [-100 * used <= w, w <= 100 * used])


@model("integer", peer="SCIP")
def few_groups(rng, size):
    m, groups = sized(size, 200, 15)
    X, W, used = (
        design(rng, m, 3 * groups),
        cp.Variable((3, groups)),
        cp.Variable(groups, boolean=True),
    )
    y = X @ sparse_truth(rng, 3 * groups, 0.4) + rng.standard_normal(m)
    limits = [cp.norm(W, axis=0) <= 10 * used, cp.sum(used) <= 4]
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ cp.vec(W, order="F") - y)), limits)


@model("integer", peer="SCIP")
def robust_subset(rng, size):
    m, n = sized(size, 100, 18)
    X, w, used = design(rng, m, n), cp.Variable(n), cp.Variable(n, boolean=True)
    y = X @ sparse_truth(rng, n, 0.4) + rng.standard_t(2, m)
    cost = cp.sum(cp.huber(X @ w - y)) + cp.sum_squares(w)
    return cp.Problem(cp.Minimize(cost), [cp.abs(w) <= 10 * used, cp.sum(used) <= 4])


@model("integer", peer="SCIP")
def trimmed_fit(rng, size):
    (m,) = sized(size, 30)
    X, w, shift = design(rng, m, 3), cp.Variable(3), cp.Variable(m)
    y, dropped = X.sum(axis=1) + rng.standard_t(1.5, m), cp.Variable(m, boolean=True)
    limits = [cp.abs(shift) <= 100 * dropped, cp.sum(dropped) <= 4]
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w + shift - y)), limits)


@model("integer", peer="SCIP")
def symbol_detection(rng, size):
    (n,) = sized(size, 24)
    H, x = rng.standard_normal((n + 4, n)), cp.Variable(n)
    received = H @ rng.choice([-3, -1, 1, 3], n) + 2 * rng.standard_normal(n + 4)
    return cp.Problem(cp.Minimize(cp.norm(H @ x - received)), [cp.FiniteSet(x, [-3, -1, 1, 3])])


@model("integer", peer="SCIP")
def around_obstacles(rng, size):
    (steps,) = sized(size, 16)
    place, speed, push = (cp.Variable((2, steps + 1)) for _ in range(3))
    limits = [place[:, 0] == 0, speed[:, 0] == 0, place[:, -1] == 10, speed[:, -1] == 0]
    limits += [cp.diff(place, axis=1) == speed[:, :-1], cp.diff(speed, axis=1) == push[:, :-1]]
    for corner in (np.array([[2.0], [1.5]]), np.array([[5.5], [6.0]])):
        side = cp.Variable((4, steps + 1), boolean=True)
        limits += [place <= corner + 30 * side[:2], place >= corner + 2.5 - 30 * side[2:]]
        limits.append(cp.sum(side, axis=0) <= 3)
    return cp.Problem(cp.Minimize(cp.sum_squares(push)), limits)


@model("integer", peer="SCIP")
def lot_sizes(rng, size):
    (weeks,) = sized(size, 26)
    made, stock = cp.Variable((3, weeks), nonneg=True), cp.Variable((3, weeks), nonneg=True)
    runs, demand = cp.Variable((3, weeks), boolean=True), rng.integers(10, 60, (3, weeks))
    limits = [
        stock == cp.cumsum(made - demand, axis=1),
        made <= 250 * runs,
        cp.sum(made, axis=0) <= 250,
    ]
    cost = 150 * cp.sum(runs) + cp.sum(stock) + 0.002 * cp.sum_squares(made)
    return cp.Problem(cp.Minimize(cost), limits)


@model("integer", peer="SCIP")
def warehouses(rng, size):
    sites, shops = sized(size, 12, 40)
    distances, demand = (
        cdist(rng.random((sites, 2)), rng.random((shops, 2))),
        rng.uniform(5, 30, shops),
    )
    share, is_open = cp.Variable((sites, shops), nonneg=True), cp.Variable(sites, boolean=True)
    cost = (
        cp.sum(cp.multiply(10 * distances * demand, share)) + rng.uniform(200, 400, sites) @ is_open
    )
    capacity = rng.uniform(0.2, 0.4, sites) * demand.sum() * max(12 / sites, 1)
    limits = [cp.sum(share, axis=0) == 1, share @ demand <= cp.multiply(capacity, is_open)]
    return cp.Problem(cp.Minimize(cost), limits)


@model("integer", peer=NOBODY)
def sensor_choice(rng, size):
    (m,) = sized(size, 30)
    V, chosen = rng.standard_normal((m, 4)), cp.Variable(m, boolean=True)
    information = V.T @ cp.diag(chosen) @ V + 0.1 * np.eye(4)
    return cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(chosen) <= 6])
