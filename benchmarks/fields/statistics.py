"""Covariances, low-rank matrices, distributions and designs of studies."""

import cvxpy as cp
import numpy as np

from benchmarks.data.generated import daily_returns, design, sized, sparse_truth
from benchmarks.data.packaged import learning, spread, table
from benchmarks.model import model


@model("classic", "large", peer="SCS")
def graphical_lasso(rng, size):
    (n,) = sized(size, 150)
    S = np.cov(design(rng, 2 * n, n), rowvar=False)
    T = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(-cp.log_det(T) + cp.trace(S @ T) + 0.1 * cp.sum(cp.abs(T))))


@model("real", peer="SCS")
def pixel_covariance(rng, size):
    """A sparse inverse covariance of the digits' most varied pixels."""
    X, _ = learning("digits", 1.0)
    S = np.cov(X[:, np.argsort(-X.std(axis=0))[: max(4, round(40 * size))]].T)
    K = cp.Variable(S.shape, symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(S @ K) - cp.log_det(K) + cp.sum(cp.abs(K))))


@model("stress", "large", "held-out", peer="SCS")
def latent_covariance(rng, size):
    (n,) = sized(size, 120)
    S = np.cov(daily_returns(rng, 4 * n, n), rowvar=False) * 1e4
    common, own = cp.Variable((n, n), PSD=True), cp.Variable(n, nonneg=True)
    misfit = cp.sum_squares(common + cp.diag(own) - S)
    return cp.Problem(cp.Minimize(misfit + 5 * cp.trace(common)))


@model("classic", "large", peer="SCS")
def nearest_correlation(rng, size):
    (n,) = sized(size, 300)
    G = rng.uniform(-1, 1, (n, n))
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - (G + G.T) / 2)), [cp.diag(X) == 1])


@model("classic", "large", peer="SCS")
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


@model("varied", "large", peer="SCS")
def matrix_completion(rng, size):
    m, n = sized(size, 150, 120)
    ratings = rng.standard_normal((m, 4)) @ rng.standard_normal((4, n))
    seen = rng.random((m, n)) < 0.3
    X = cp.Variable((m, n))
    misfit = cp.sum_squares(cp.multiply(seen, X - ratings - 0.1 * rng.standard_normal((m, n))))
    return cp.Problem(cp.Minimize(misfit + 2 * cp.norm(X, "nuc")))


@model("classic", "large", peer="CLARABEL")
def max_entropy(rng, size):
    m, n = sized(size, 50, 20000)
    A = rng.standard_normal((m, n))
    inside = rng.dirichlet(np.exp(A[:3].sum(axis=0)))
    p = cp.Variable(n)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [A @ p == A @ inside, cp.sum(p) == 1])


@model("hard", peer="CLARABEL")
def divergence_fit(rng, size):
    m, n = sized(size, 600, 100)
    A = rng.random((m, n)) ** 6 * rng.lognormal(0, 2, n)
    x, counts = cp.Variable(n, nonneg=True), cp.Variable(m)
    seen = 1 + rng.poisson(A @ rng.exponential(20, n))
    return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(counts, A @ x)) + 0.2 * cp.norm1(counts - seen)))


@model("hard", peer="CLARABEL")
def experiment_design(rng, size):
    (count,) = sized(size, 600)
    t = rng.uniform(0, 5, (count + 30, 2))
    V = np.column_stack([t[:, 0] ** a * t[:, 1] ** b for a in range(4) for b in range(4 - a)])
    share = cp.Variable(len(V), nonneg=True)
    information = cp.reshape(np.einsum("ka,kb->abk", V, V).reshape(100, -1) @ share, (10, 10), "F")
    return cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(share) == 1])


@model("real", peer="HIGHS")
def fertility_tracking(rng, size):
    """A capped, long-only mix of countries that tracks one country's rate: synthetic control."""
    rates = table("fertility").set_index("Country Code").loc[:, "1960":"2011"].dropna()
    target, others = rates.loc["ESP"].to_numpy(), rates.drop(index="ESP").to_numpy().T
    others = others[:, spread(others.shape[1], size)]
    w = cp.Variable(others.shape[1], nonneg=True)
    cost = cp.sum_squares(others @ w - target) + cp.norm_inf(others @ w - target)
    return cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, w <= 0.1])
