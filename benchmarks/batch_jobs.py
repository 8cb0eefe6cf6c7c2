"""Problems with parameters. Each job takes a count, and returns the problem, the variable that is
wanted, and that many values for each parameter."""

import cvxpy as cp
import numpy as np


def reservoirs(rng, count):
    """Three in a row over a day, with uncertain inflows and prices."""
    release, inflow, price = cp.Variable((3, 24)), cp.Parameter((3, 24)), cp.Parameter(24)
    level = 5 + cp.cumsum(inflow - release + np.eye(3, k=-1) @ release, axis=1)
    gain = cp.sum(release @ price) - 0.2 * cp.sum_squares(release)
    limits = [release >= 0, release <= 4, level >= 0, level <= 12]
    values = {
        inflow: rng.uniform(0.2, 0.8, (count, 3, 24)),
        price: rng.lognormal(0, 0.4, (count, 24)),
    }
    return cp.Problem(cp.Maximize(gain), limits), release, values


def resamples(rng, count):
    """A robust fit for each draw of weights on the rows, as in a Bayesian bootstrap."""
    X, w, weights = rng.standard_normal((150, 12)), cp.Variable(12), cp.Parameter(150, nonneg=True)
    y = X @ rng.standard_normal(12) + rng.standard_t(2, 150)
    problem = cp.Problem(cp.Minimize(weights @ cp.huber(X @ w - y) + 3 * cp.norm1(w)))
    return problem, w, {weights: rng.exponential(size=(count, 150))}


def tracking(rng, count):
    """The portfolio nearest to a target, under a limit on turnover."""
    root = np.linalg.cholesky(np.cov(rng.standard_normal((30, 90)) + rng.standard_normal(90))).T
    w, target, turnover = cp.Variable(30, nonneg=True), cp.Parameter(30), cp.Parameter()
    limits = [cp.sum(w) == 1, cp.norm1(w - 1 / 30) <= turnover]
    values = {target: rng.dirichlet(np.ones(30), count), turnover: rng.uniform(0.2, 0.5, count)}
    return cp.Problem(cp.Minimize(cp.sum_squares(root @ (w - target))), limits), w, values


def matchings(rng, count):
    """A soft assignment of eight to eight."""
    plan, cost = cp.Variable((8, 8)), cp.Parameter((8, 8))
    total = cp.sum(cp.multiply(cost, plan) - 0.5 * cp.entr(plan))
    problem = cp.Problem(cp.Minimize(total), [plan.sum(axis=0) == 1, plan.sum(axis=1) == 1])
    return problem, plan, {cost: rng.random((count, 8, 8))}


def safe_steps(rng, count):
    """The nearest command that keeps to limits which change with the state."""
    u, wanted, rows = cp.Variable(6), cp.Parameter(6), cp.Parameter((10, 6))
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(u - wanted)), [rows @ u <= 1, cp.norm(u) <= 1.5]
    )
    return problem, u, {wanted: rng.normal(size=(count, 6)), rows: rng.normal(size=(count, 10, 6))}


def densities(rng, count):
    """The nearest semidefinite matrix with a trace of one."""
    X, seen = cp.Variable((8, 8), symmetric=True), cp.Parameter((8, 8))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - seen)), [X >> 0, cp.trace(X) == 1])
    return problem, X, {seen: 0.2 * rng.standard_normal((count, 8, 8))}


def trends(rng, count):
    """A piecewise-linear trend through each of a few long series."""
    x, series, penalty = cp.Variable(1000), cp.Parameter(1000), cp.Parameter(nonneg=True)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(x - series) + penalty * cp.norm1(cp.diff(x, 2)))
    )
    walks = rng.standard_normal((count, 1000)).cumsum(axis=1)
    return problem, x, {series: walks, penalty: rng.uniform(20, 50, count)}


COUNTS = {
    reservoirs: 256,
    resamples: 256,
    tracking: 512,
    matchings: 256,
    safe_steps: 1024,
    densities: 256,
    trends: 16,
}
