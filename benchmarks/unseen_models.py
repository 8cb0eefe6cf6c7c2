"""Models kept out of tuning, two for each kind of work. Only `minimax_filter` has been profiled."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from benchmarks.hard_models import daily_returns
from benchmarks.models import Builder, design, sized, sparse_truth

UNSEEN: list[Builder] = []


def unseen(builder: Builder) -> Builder:
    UNSEEN.append(builder)
    return builder


# Factors that fill in


@unseen
def heated_plate(rng, size):
    (n,) = sized(size, 110)
    T, heat = cp.Variable((n, n)), cp.Variable((n - 2, n - 2))
    around = T[2:, 1:-1] + T[:-2, 1:-1] + T[1:-1, 2:] + T[1:-1, :-2]
    wanted = 20 + 5 * np.outer(*np.sin(rng.uniform(3, 9, (2, 1)) * np.linspace(0, 1, n)))
    rows = [4 * T[1:-1, 1:-1] - around == heat, heat >= 0, heat <= 0.02, T <= 24]
    return cp.Problem(cp.Minimize(cp.sum_squares(T - wanted) + 50 * cp.sum(heat)), rows)


@unseen
def pension_reserve(rng, size):
    """A dense block of cash flows beside a chain of balances."""
    months, bonds = sized(size, 900, 300)
    flows = rng.lognormal(0, 0.5, (months, bonds)) * rng.uniform(0.5, 2, bonds)
    held, cash = cp.Variable(bonds, nonneg=True), cp.Variable(months + 1, nonneg=True)
    owed = 1e3 * rng.lognormal(0, 0.4, months)
    cost = flows.sum(axis=0) * rng.uniform(0.6, 0.7, bonds) @ held + cash[0]
    return cp.Problem(cp.Minimize(cost), [cash[1:] == 1.001 * cash[:-1] + flows @ held - owed])


# Kernel machines


def _kernel(rng, count):
    points = design(rng, count, 12)
    return points, np.exp(-cdist(points, points, "sqeuclidean") / 24)


@unseen
def one_class_svm(rng, size):
    _, K = _kernel(rng, *sized(size, 2000))
    a = cp.Variable(len(K), nonneg=True)
    rows = [a <= 10 / len(K), cp.sum(a) == 1]
    return cp.Problem(cp.Minimize(cp.quad_form(a, cp.psd_wrap(K))), rows)


@unseen
def kernel_regression(rng, size):
    points, K = _kernel(rng, *sized(size, 1500))
    y, a = np.sin(points[:, 0]) + 0.1 * rng.standard_normal(len(K)), cp.Variable(len(K))
    cost = cp.quad_form(a, cp.psd_wrap(K)) / 2 - y @ a + 0.1 * cp.norm1(a)
    return cp.Problem(cp.Minimize(cost), [cp.abs(a) <= 5, cp.sum(a) == 0])


# Long runs of FDRS


@unseen
def impulse_denoising(rng, size):
    (n,) = sized(size, 150)
    picture = np.kron(rng.random((6, 6)), np.ones((n, n)))[::6, ::6]
    seen, U = np.where(rng.random((n, n)) < 0.2, rng.random((n, n)), picture), cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(U - seen)) + 0.8 * cp.tv(U)))


@unseen
def latent_covariance(rng, size):
    (n,) = sized(size, 120)
    S = np.cov(daily_returns(rng, 4 * n, n), rowvar=False) * 1e4
    common, own = cp.Variable((n, n), PSD=True), cp.Variable(n, nonneg=True)
    misfit = cp.sum_squares(common + cp.diag(own) - S)
    return cp.Problem(cp.Minimize(misfit + 5 * cp.trace(common)))


# Far more rows than matter


@unseen
def minimax_filter(rng, size):
    taps, count = sized(size, 80, 12000)
    angles = rng.uniform(0, np.pi, 2 * count)
    angles = np.sort(angles[abs(angles - 1) > 0.04][:count])
    h = cp.Variable(taps)
    error = np.cos(np.outer(angles, np.arange(taps))) @ h - (angles < 1)
    return cp.Problem(cp.Minimize(cp.norm(error, "inf")))


@unseen
def insensitive_regression(rng, size):
    m, n = sized(size, 20000, 60)
    X = design(rng, m, n) * rng.lognormal(0, 1.5, n)
    y, w = X @ rng.standard_normal(n) + rng.standard_t(3, m), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(cp.abs(X @ w - y) - 0.5)) + cp.sum_squares(w)))


# Far more columns than matter


@unseen
def wide_elastic_logistic(rng, size):
    m, n = sized(size, 300, 5000)
    X, w, v = design(rng, m, n), cp.Variable(n), cp.Variable()
    y = np.where(X @ sparse_truth(rng, n, 0.005) + rng.logistic(size=m) > 0, 1, -1)
    loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w + v)))
    return cp.Problem(cp.Minimize(loss + 8 * cp.norm1(w) + cp.sum_squares(w)))


@unseen
def fractional_cover(rng, size):
    needs, offers = sized(size, 400, 30000)
    covered = rng.integers(0, needs, 6 * offers), np.repeat(np.arange(offers), 6)
    A, x = sp.csr_array((np.ones(6 * offers), covered), (needs, offers)), cp.Variable(offers)
    rows = [A @ x >= (A.sum(axis=1) > 0), x >= 0]
    return cp.Problem(cp.Minimize(rng.lognormal(3, 0.4, offers) @ x), rows)
