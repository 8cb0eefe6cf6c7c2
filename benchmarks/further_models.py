"""Models from other fields and in other spellings. The solver is tuned on one half only."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.models import design, sized, sparse_truth


def svm_with_slacks(rng, size):
    m, n = sized(size, 6000, 100)
    X = design(rng, m, n)
    y = np.sign(X @ rng.standard_normal(n) + 3 * rng.standard_normal(m))
    w, b, slack = cp.Variable(n), cp.Variable(), cp.Variable(m)
    margins = [cp.multiply(y, X @ w + b) >= 1 - slack, slack >= 0]
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(w) + cp.sum(slack)), margins)


def least_deviations_by_hand(rng, size):
    m, n = sized(size, 4000, 80)
    A = design(rng, m, n)
    b = A @ rng.standard_normal(n) + rng.laplace(size=m)
    x, t = cp.Variable(n), cp.Variable(m)
    return cp.Problem(cp.Minimize(cp.sum(t)), [A @ x - b <= t, -t <= A @ x - b])


def poisson_regression(rng, size):
    m, n = sized(size, 8000, 80)
    X = design(rng, m, n)
    counts = rng.poisson(np.exp(1 + 0.3 * X @ sparse_truth(rng, n, 0.15)))
    w, v = cp.Variable(n), cp.Variable()
    rate = X @ w + v
    return cp.Problem(cp.Minimize(cp.sum(cp.exp(rate)) - counts @ rate + 30 * cp.norm1(w)))


def noisy_recovery(rng, size):
    m, n = sized(size, 400, 1500)
    A = rng.standard_normal((m, n))
    b = A @ sparse_truth(rng, n, 0.03) + 0.1 * rng.standard_normal(m)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(x, 1)), [cp.norm(A @ x - b) <= 0.11 * np.sqrt(m)])


def risk_budget_portfolio(rng, size):
    (n,) = sized(size, 1200)
    returns = 0.01 * (design(rng, 2 * n, n) + rng.standard_normal((2 * n, 1)))
    risk, mean = np.cov(returns, rowvar=False), rng.normal(4e-4, 3e-4, n)
    sectors, held = rng.integers(0, 4, n), np.full(n, 1 / n)
    w = cp.Variable(n)
    limits = [cp.sum(w) == 1, w >= 0, cp.norm1(w - held) <= 0.8]
    limits += [cp.sum(w[sectors == k]) <= 0.6 for k in np.unique(sectors)]
    return cp.Problem(cp.Maximize(mean @ w - 5 * cp.quad_form(w, cp.psd_wrap(risk))), limits)


def matrix_completion(rng, size):
    m, n = sized(size, 150, 120)
    ratings = rng.standard_normal((m, 4)) @ rng.standard_normal((4, n))
    seen = rng.random((m, n)) < 0.3
    X = cp.Variable((m, n))
    misfit = cp.sum_squares(cp.multiply(seen, X - ratings - 0.1 * rng.standard_normal((m, n))))
    return cp.Problem(cp.Minimize(misfit + 2 * cp.norm(X, "nuc")))


def optimal_transport(rng, size):
    (n,) = sized(size, 200)
    sources, sinks = rng.random((n, 1, 2)), rng.random((1, n, 2))
    cost = ((sources - sinks) ** 2).sum(axis=2)
    plan = cp.Variable((n, n))
    marginals = [
        cp.sum(plan, axis=1) == rng.dirichlet(np.full(n, 5)),
        cp.sum(plan, axis=0) == 1 / n,
    ]
    objective = cp.sum(cp.multiply(cost, plan)) - 0.02 * cp.sum(cp.entr(plan))
    return cp.Problem(cp.Minimize(objective), marginals)


def multitask_regression(rng, size):
    m, n, tasks = sized(size, 300, 400, 10)
    X = design(rng, m, n)
    truth = sparse_truth(rng, n, 0.05)[:, None] * rng.standard_normal((n, tasks))
    Y = X @ truth + rng.standard_normal((m, tasks))
    W = cp.Variable((n, tasks))
    return cp.Problem(cp.Minimize(cp.norm(X @ W - Y, "fro") ** 2 + 200 * cp.mixed_norm(W, 2, 1)))


def spike_deconvolution(rng, size):
    (n,) = sized(size, 20000)
    kernel = np.exp(-np.arange(60) / 12)
    trace = np.convolve(kernel, np.abs(sparse_truth(rng, n, 0.01)))
    trace += 0.1 * rng.standard_normal(trace.size)
    spikes = cp.Variable(n, nonneg=True)
    misfit = cp.sum(cp.square(cp.convolve(kernel, spikes) - trace))
    return cp.Problem(cp.Minimize(misfit + 0.5 * cp.sum(spikes)))


def fused_lasso(rng, size):
    m, n = sized(size, 500, 2000)
    A = rng.standard_normal((m, n))
    b = A @ np.repeat(sparse_truth(rng, n // 20 + 1, 0.1), 20)[:n] + rng.standard_normal(m)
    x = cp.Variable(n)
    penalty = 20 * cp.sum(cp.abs(x)) + 100 * cp.sum(cp.abs(cp.diff(x)))
    return cp.Problem(cp.Minimize(cp.sum((A @ x - b) ** 2) / 2 + penalty))


def network_utility(rng, size):
    links, flows = sized(size, 1500, 4000)
    routes = (rng.integers(0, links, 4 * flows), np.repeat(np.arange(flows), 4))
    usage = sp.csr_array((np.ones(4 * flows), routes), (links, flows))
    rate = cp.Variable(flows)
    utility = rng.uniform(0.5, 2, flows) @ cp.log(rate)
    return cp.Problem(cp.Maximize(utility), [usage @ rate <= rng.uniform(1, 10, links)])


def radiation_dose(rng, size):
    voxels, beams = sized(size, 5000, 300)
    places, aims = rng.random((voxels, 1, 2)), rng.random((1, beams, 2))
    dose_per_beam = np.exp(-((places - aims) ** 2).sum(axis=2) / 0.01)
    tumour = np.linalg.norm(places[:, 0] - 0.5, axis=1) <= np.quantile(
        np.linalg.norm(places[:, 0] - 0.5, axis=1), 0.25
    )
    intensity = cp.Variable(beams, bounds=[0, 20])
    under = cp.sum_squares(cp.pos(60 - dose_per_beam[tumour] @ intensity))
    over = cp.sum_squares(cp.pos(dose_per_beam[~tumour] @ intensity - 15))
    return cp.Problem(cp.Minimize(5 * under + over + cp.sum(intensity)))


def vehicle_tracking(rng, size):
    (steps,) = sized(size, 5000)
    A, B = np.kron([[1, 0.1], [0, 0.99]], np.eye(2)), np.kron([[0.005], [0.1]], np.eye(2))
    positions = np.cumsum(np.cumsum(0.01 * rng.standard_normal((2, steps)), axis=1), axis=1)
    seen = positions + rng.standard_t(1.5, (2, steps))
    state, push = cp.Variable((4, steps + 1)), cp.Variable((2, steps))
    cost = cp.sum_squares(push) + cp.sum(cp.huber(state[:2, :-1] - seen, 2))
    return cp.Problem(cp.Minimize(cost), [state[:, 1:] == A @ state[:, :-1] + B @ push])


def square_root_lasso(rng, size):
    m, n = sized(size, 600, 1500)
    A = design(rng, m, n)
    b = A @ sparse_truth(rng, n, 0.02) + rng.standard_normal(m)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(b - A @ x, 2) + 3 * cp.norm(x, 1)))


TUNING = [
    svm_with_slacks,
    least_deviations_by_hand,
    poisson_regression,
    noisy_recovery,
    risk_budget_portfolio,
    matrix_completion,
    optimal_transport,
]
HELD_OUT = [
    multitask_regression,
    spike_deconvolution,
    fused_lasso,
    network_utility,
    radiation_dose,
    vehicle_tracking,
    square_root_lasso,
]
