"""Twenty models on generated data, each written the way a CVXPY user writes it.

Every builder takes a random generator and a size factor and returns a fresh
problem. Size 1 is the measured size; a small factor gives a warm-up instance.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

Builder = Callable[[np.random.Generator, float], cp.Problem]
MODELS: dict[str, Builder] = {}


def model(builder: Builder) -> Builder:
    MODELS[builder.__name__] = builder
    return builder


def sized(size: float, *counts: int) -> list[int]:
    return [max(4, round(count * size)) for count in counts]


def survey_answers(rng: np.random.Generator, rows: int) -> tuple[sp.csr_array, np.ndarray]:
    """One-hot answers to 14 questions (123 columns, some rare) and noisy labels of +1 or -1."""
    levels = [5, 8, 5, 16, 5, 7, 14, 6, 5, 2, 2, 2, 5, 41]
    mood, columns = rng.standard_normal(rows), []
    for first, count in zip(np.cumsum([0, *levels]), levels, strict=False):
        liking = -1.5 * np.log1p(np.arange(count)) + mood[:, None] * rng.standard_normal(count)
        columns.append(first + (liking + rng.gumbel(size=liking.shape)).argmax(axis=1))
    parts = np.ones(14 * rows), np.column_stack(columns).ravel(), 14 * np.arange(rows + 1)
    features = sp.csr_array(parts, (rows, 123))
    scores = features @ (0.7 * rng.standard_normal(123)) + rng.logistic(size=rows)
    return features, np.where(scores > np.quantile(scores, 0.75), 1.0, -1.0)


def design(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    """Features whose neighbouring columns correlate at 0.6."""
    A = rng.standard_normal((m, n))
    for j in range(1, n):
        A[:, j] = 0.6 * A[:, j - 1] + 0.8 * A[:, j]
    return A


def sparse_truth(rng: np.random.Generator, n: int, share: float) -> np.ndarray:
    truth = np.zeros(n)
    support = rng.choice(n, max(1, round(share * n)), replace=False)
    truth[support] = rng.standard_normal(support.size)
    return truth


@model
def kernel_svm(rng, size):
    (n,) = sized(size, 3000)
    X, y = survey_answers(rng, n)
    gram = (X @ X.T).toarray()
    squares = np.diag(gram)
    Q = np.outer(y, y) * np.exp(-(2.0**-3) * (squares[:, None] + squares - 2 * gram))
    a = cp.Variable(n)
    loss = 0.5 * cp.quad_form(a, cp.psd_wrap(Q)) - cp.sum(a)
    return cp.Problem(cp.Minimize(loss), [a >= 0, a <= 10, y @ a == 0])


@model
def lasso(rng, size):
    m, n = sized(size, 1000, 4000)
    A = design(rng, m, n)
    b = A @ sparse_truth(rng, n, 0.02) + rng.standard_normal(m)
    x = cp.Variable(n)
    weight = 0.05 * np.abs(A.T @ b).max()
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))


@model
def logistic_l1(rng, size):
    X, y = survey_answers(rng, *sized(size, 32561))
    w, v = cp.Variable(123), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w + v)))
    return cp.Problem(cp.Minimize(loss + 10 * cp.norm1(w)))


@model
def nnls(rng, size):
    m, n = sized(size, 3000, 1000)
    A = rng.random((m, n))
    b = A @ np.abs(sparse_truth(rng, n, 0.2)) + rng.standard_normal(m)
    x = cp.Variable(n, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))


@model
def huber_fit(rng, size):
    m, n = sized(size, 10000, 200)
    A = design(rng, m, n) * np.logspace(-1, 2, n)
    b = A @ (rng.standard_normal(n) / np.logspace(-1, 2, n)) + rng.standard_t(1.5, m)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b, 1.0))))


@model
def group_lasso(rng, size):
    m, groups = sized(size, 800, 200)
    A = design(rng, m, 10 * groups)
    truth = np.repeat(sparse_truth(rng, groups, 0.05), 10) * rng.standard_normal(10 * groups)
    b = A @ truth + rng.standard_normal(m)
    x = cp.Variable(10 * groups)
    weight = 0.1 * np.linalg.norm((A.T @ b).reshape(groups, 10), axis=1).max()
    penalty = sum(cp.norm(x[10 * k : 10 * k + 10], 2) for k in range(groups))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * penalty))


@model
def softmax(rng, size):
    m, n = sized(size, 2000, 50)
    X = design(rng, m, n)
    scores = X @ rng.standard_normal((n, 8)) / np.sqrt(n) * 2 + rng.gumbel(size=(m, 8))
    Y = np.eye(8)[scores.argmax(axis=1)]
    W = cp.Variable((n, 8))
    loss = cp.sum(cp.log_sum_exp(X @ W, axis=1)) - cp.sum(cp.multiply(Y, X @ W))
    return cp.Problem(cp.Minimize(loss + 0.5 * cp.sum_squares(W)))


@model
def hinge_svm(rng, size):
    X, y = survey_answers(rng, *sized(size, 32561))
    w, v = cp.Variable(123), cp.Variable()
    loss = cp.sum(cp.pos(1 - cp.multiply(y, X @ w + v)))
    return cp.Problem(cp.Minimize(loss + 5 * cp.sum_squares(w)))


@model
def quantile_fit(rng, size):
    m, n = sized(size, 10000, 100)
    A = design(rng, m, n)
    b = A @ rng.standard_normal(n) + rng.standard_t(3, m)
    x, v = cp.Variable(n), cp.Variable()
    r = b - A @ x - v
    return cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.9 * r, -0.1 * r))))


@model
def basis_pursuit(rng, size):
    m, n = sized(size, 500, 2000)
    A = rng.standard_normal((m, n))
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == A @ sparse_truth(rng, n, 0.04)])


@model
def factor_portfolio(rng, size):
    n, k = sized(size, 10000, 100)
    F = rng.standard_normal((n, k)) * 0.02
    F[:, 0] += 0.15
    own_risk, returns = rng.uniform(0.1, 0.4, n), rng.normal(0.06, 0.03, n)
    w = cp.Variable(n)
    risk = cp.sum_squares(F.T @ w) + cp.sum_squares(cp.multiply(own_risk, w))
    return cp.Problem(
        cp.Maximize(returns @ w - 2 * risk), [cp.sum(w) == 1, w >= 0, w <= 50 / n + 0.01]
    )


@model
def cvar_portfolio(rng, size):
    days, n = sized(size, 4000, 200)
    R = 0.01 * (rng.standard_t(4, (days, n)) + rng.standard_t(4, (days, 1))) + rng.normal(
        5e-4, 3e-4, n
    )
    w, level = cp.Variable(n, nonneg=True), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-R @ w - level)) / (0.05 * days)
    mean = R.mean(axis=0)
    return cp.Problem(cp.Minimize(shortfall), [cp.sum(w) == 1, mean @ w >= np.quantile(mean, 0.7)])


@model
def max_entropy(rng, size):
    m, n = sized(size, 50, 20000)
    A = rng.standard_normal((m, n))
    inside = rng.dirichlet(np.exp(A[:3].sum(axis=0)))
    p = cp.Variable(n)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [A @ p == A @ inside, cp.sum(p) == 1])


@model
def tv_signal(rng, size):
    (n,) = sized(size, 200000)
    noisy = np.cumsum(sparse_truth(rng, n, 0.002)) + rng.standard_normal(n)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - noisy) + 20 * cp.tv(x)))


@model
def tv_image(rng, size):
    (n,) = sized(size, 256)
    rows, columns = np.mgrid[0 : 1 : n * 1j, 0 : 1 : n * 1j]
    discs = [
        ((rows - r) ** 2 + (columns - c) ** 2 < 0.1 * s) * h for r, c, s, h in rng.random((8, 4))
    ]
    noisy = sum(discs) + 0.2 * rng.standard_normal((n, n))
    U = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(U - noisy) + 0.2 * cp.tv(U)), [U >= 0])


@model
def trend_filter(rng, size):
    (n,) = sized(size, 20000)
    noisy = np.cumsum(np.cumsum(0.01 * sparse_truth(rng, n, 0.005))) + rng.standard_normal(n)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - noisy) + 200 * cp.norm1(cp.diff(x, 2))))


@model
def robust_pca(rng, size):
    (n,) = sized(size, 200)
    low_rank = rng.standard_normal((n, 5)) @ rng.standard_normal((5, n))
    M = (
        low_rank
        + 10 * sparse_truth(rng, n * n, 0.1).reshape(n, n)
        + 0.1 * rng.standard_normal((n, n))
    )
    L, S = cp.Variable((n, n)), cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + cp.sum(cp.abs(S)) / np.sqrt(n)), [L + S == M])


@model
def graphical_lasso(rng, size):
    (n,) = sized(size, 150)
    S = np.cov(design(rng, 2 * n, n), rowvar=False)
    T = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(-cp.log_det(T) + cp.trace(S @ T) + 0.1 * cp.sum(cp.abs(T))))


@model
def nearest_correlation(rng, size):
    (n,) = sized(size, 300)
    G = rng.uniform(-1, 1, (n, n))
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - (G + G.T) / 2)), [cp.diag(X) == 1])


@model
def mpc(rng, size):
    states, inputs, steps = sized(size, 40, 12, 100)
    A = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    A /= np.abs(np.linalg.eigvals(A)).max()
    B = rng.standard_normal((states, inputs))
    x, u = cp.Variable((states, steps + 1)), cp.Variable((inputs, steps))
    cost, constraints = 0, [x[:, 0] == 3 * rng.standard_normal(states)]
    for t in range(steps):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 0.1]
    return cp.Problem(cp.Minimize(cost), constraints)
