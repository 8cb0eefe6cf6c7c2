"""Fits of a response to features, under many losses and penalties."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.data.generated import design, gaussian_kernel, sized, sparse_truth
from benchmarks.data.packaged import doctor_visits, learning, spread, table
from benchmarks.model import model


@model("classic", "large", peer="HIGHS")
def lasso(rng, size):
    m, n = sized(size, 1000, 4000)
    A = design(rng, m, n)
    b = A @ sparse_truth(rng, n, 0.02) + rng.standard_normal(m)
    x = cp.Variable(n)
    weight = 0.05 * np.abs(A.T @ b).max()
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))


@model("large")
def sparse_lasso(rng, size):
    m, n, entries = sized(size, 20_000, 50_000, 10**6)
    cells = rng.integers(0, m, entries), rng.integers(0, n, entries)
    A = sp.csr_array((rng.standard_normal(entries), cells), (m, n))
    b = A @ sparse_truth(rng, n, 0.01) + 0.1 * rng.standard_normal(m)
    x = cp.Variable(n)
    weight = 0.02 * np.abs(A.T @ b).max()
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))


@model("loop")
def lasso_path(rng, rows=500, columns=2000, fresh=False):
    """Forty weights: in one problem's parameter, or each in a fresh problem."""
    A = design(rng, rows, columns)
    b = A @ sparse_truth(rng, columns, 0.02) + rng.standard_normal(rows)

    def weighted(weight):
        x = cp.Variable(columns)
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))

    parameter = cp.Parameter(nonneg=True)
    problem = weighted(parameter)
    for weight in np.abs(A.T @ b).max() * np.logspace(0, -2, 40):
        parameter.value = weight
        yield weighted(weight) if fresh else problem


@model("real", peer="HIGHS")
def diabetes_lasso(rng, size):
    """With every product of two measurements."""
    X, y = learning("diabetes", size, scaled=False)
    i, j = np.triu_indices(X.shape[1])
    X = np.column_stack([X, X[:, i] * X[:, j]])
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    penalty = cp.norm1(cp.multiply(X.std(axis=0), w))
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w + b - y) / (2 * y.size) + 0.5 * penalty))


@model("varied", "large", "held-out", peer="SCS")
def square_root_lasso(rng, size):
    m, n = sized(size, 600, 1500)
    A = design(rng, m, n)
    b = A @ sparse_truth(rng, n, 0.02) + rng.standard_normal(m)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(b - A @ x, 2) + 3 * cp.norm(x, 1)))


@model("classic", "large", peer="SCS")
def group_lasso(rng, size):
    m, groups = sized(size, 800, 200)
    A = design(rng, m, 10 * groups)
    truth = np.repeat(sparse_truth(rng, groups, 0.05), 10) * rng.standard_normal(10 * groups)
    b = A @ truth + rng.standard_normal(m)
    x = cp.Variable(10 * groups)
    weight = 0.1 * np.linalg.norm((A.T @ b).reshape(groups, 10), axis=1).max()
    penalty = sum(cp.norm(x[10 * k : 10 * k + 10], 2) for k in range(groups))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * penalty))


@model("varied", "large", "held-out", peer="PIQP")
def fused_lasso(rng, size):
    m, n = sized(size, 500, 2000)
    A = rng.standard_normal((m, n))
    b = A @ np.repeat(sparse_truth(rng, n // 20 + 1, 0.1), 20)[:n] + rng.standard_normal(m)
    x = cp.Variable(n)
    penalty = 20 * cp.sum(cp.abs(x)) + 100 * cp.sum(cp.abs(cp.diff(x)))
    return cp.Problem(cp.Minimize(cp.sum((A @ x - b) ** 2) / 2 + penalty))


@model("varied", "large", "held-out", peer="SCS")
def multitask_regression(rng, size):
    m, n, tasks = sized(size, 300, 400, 10)
    X = design(rng, m, n)
    truth = sparse_truth(rng, n, 0.05)[:, None] * rng.standard_normal((n, tasks))
    Y = X @ truth + rng.standard_normal((m, tasks))
    W = cp.Variable((n, tasks))
    return cp.Problem(cp.Minimize(cp.norm(X @ W - Y, "fro") ** 2 + 200 * cp.mixed_norm(W, 2, 1)))


@model("classic", "large", peer="HIGHS")
def nnls(rng, size):
    m, n = sized(size, 3000, 1000)
    A = rng.random((m, n))
    b = A @ np.abs(sparse_truth(rng, n, 0.2)) + rng.standard_normal(m)
    x = cp.Variable(n, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))


@model("loop", "small")
def bounded_fits(rng):
    for _ in range(40):
        x = cp.Variable(20)
        misfit = cp.sum_squares(rng.normal(size=(30, 20)) @ x - rng.normal(size=30))
        yield cp.Problem(cp.Minimize(misfit), [x >= 0, x <= 1])


@model("classic", "large", peer="SCS")
def huber_fit(rng, size):
    m, n = sized(size, 10000, 200)
    A = design(rng, m, n) * np.logspace(-1, 2, n)
    b = A @ (rng.standard_normal(n) / np.logspace(-1, 2, n)) + rng.standard_t(1.5, m)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b, 1.0))))


@model("real", peer="PIQP")
def affairs_huber(rng, size):
    data = table("fair")
    data = data.iloc[spread(len(data), size)]
    X, y = data.drop(columns="affairs").to_numpy(float), data["affairs"].to_numpy(float)
    miss = X @ cp.Variable(X.shape[1]) + cp.Variable() - y
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(miss, 1))))


@model("varied", "large", peer="PIQP")
def least_deviations_by_hand(rng, size):
    m, n = sized(size, 4000, 80)
    A = design(rng, m, n)
    b = A @ rng.standard_normal(n) + rng.laplace(size=m)
    x, t = cp.Variable(n), cp.Variable(m)
    return cp.Problem(cp.Minimize(cp.sum(t)), [A @ x - b <= t, -t <= A @ x - b])


@model("classic", "large", peer="CLARABEL")
def quantile_fit(rng, size):
    m, n = sized(size, 10000, 100)
    A = design(rng, m, n)
    b = A @ rng.standard_normal(n) + rng.standard_t(3, m)
    x, v = cp.Variable(n), cp.Variable()
    r = b - A @ x - v
    return cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.9 * r, -0.1 * r))))


@model("large")
def tall_quantile_fit(rng, size):
    (m,) = sized(size, 10_000)
    A = design(rng, m, 100)
    x = cp.Variable(100)
    r = A @ rng.standard_normal(100) + rng.standard_t(3, m) - A @ x
    return cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.9 * r, -0.1 * r))))


@model("real", peer="CLARABEL")
def visits_quantile(rng, size):
    X, y = doctor_visits(size)
    miss = y - X @ cp.Variable(X.shape[1]) - cp.Variable()
    return cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.9 * miss, -0.1 * miss))))


@model("stress", "large", "held-out", peer="PIQP")
def insensitive_regression(rng, size):
    m, n = sized(size, 20000, 60)
    X = design(rng, m, n) * rng.lognormal(0, 1.5, n)
    y, w = X @ rng.standard_normal(n) + rng.standard_t(3, m), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(cp.abs(X @ w - y) - 0.5)) + cp.sum_squares(w)))


@model("stress", "large", "held-out", peer="CLARABEL")
def kernel_regression(rng, size):
    points, K = gaussian_kernel(rng, *sized(size, 1500))
    y, a = np.sin(points[:, 0]) + 0.1 * rng.standard_normal(len(K)), cp.Variable(len(K))
    cost = cp.quad_form(a, cp.psd_wrap(K)) / 2 - y @ a + 0.1 * cp.norm1(a)
    return cp.Problem(cp.Minimize(cost), [cp.abs(a) <= 5, cp.sum(a) == 0])


@model("varied", "large", peer="CLARABEL")
def poisson_regression(rng, size):
    m, n = sized(size, 8000, 80)
    X = design(rng, m, n)
    counts = rng.poisson(np.exp(1 + 0.3 * X @ sparse_truth(rng, n, 0.15)))
    w, v = cp.Variable(n), cp.Variable()
    rate = X @ w + v
    return cp.Problem(cp.Minimize(cp.sum(cp.exp(rate)) - counts @ rate + 30 * cp.norm1(w)))


@model("real", peer="CLARABEL")
def visits_poisson(rng, size):
    X, y = doctor_visits(size / 4)
    rate = X @ cp.Variable(X.shape[1]) + cp.Variable()
    return cp.Problem(cp.Minimize(cp.sum(cp.exp(rate)) - y @ rate))
