"""Recovery, smoothing and filters in one dimension."""

import cvxpy as cp
import numpy as np

from benchmarks.data.generated import sized, sparse_truth
from benchmarks.data.packaged import table
from benchmarks.model import model


@model("classic", "large", peer="OSQP")
def basis_pursuit(rng, size):
    m, n = sized(size, 500, 2000)
    A = rng.standard_normal((m, n))
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == A @ sparse_truth(rng, n, 0.04)])


@model("varied", "large", peer="SCS")
def noisy_recovery(rng, size):
    m, n = sized(size, 400, 1500)
    A = rng.standard_normal((m, n))
    b = A @ sparse_truth(rng, n, 0.03) + 0.1 * rng.standard_normal(m)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(x, 1)), [cp.norm(A @ x - b) <= 0.11 * np.sqrt(m)])


@model("varied", "large", "held-out", peer="PIQP")
def spike_deconvolution(rng, size):
    (n,) = sized(size, 20000)
    kernel = np.exp(-np.arange(60) / 12)
    trace = np.convolve(kernel, np.abs(sparse_truth(rng, n, 0.01)))
    trace += 0.1 * rng.standard_normal(trace.size)
    spikes = cp.Variable(n, nonneg=True)
    misfit = cp.sum(cp.square(cp.convolve(kernel, spikes) - trace))
    return cp.Problem(cp.Minimize(misfit + 0.5 * cp.sum(spikes)))


@model("classic", "large", peer="PIQP")
def tv_signal(rng, size):
    (n,) = sized(size, 200000)
    noisy = np.cumsum(sparse_truth(rng, n, 0.002)) + rng.standard_normal(n)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - noisy) + 20 * cp.tv(x)))


@model("classic", "large", peer="CLARABEL")
def trend_filter(rng, size):
    (n,) = sized(size, 20000)
    noisy = np.cumsum(np.cumsum(0.01 * sparse_truth(rng, n, 0.005))) + rng.standard_normal(n)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - noisy) + 200 * cp.norm1(cp.diff(x, 2))))


@model("real", peer="PIQP")
def co2_trend(rng, size):
    """Weekly readings with gaps, as a trend with few bends plus a yearly cycle."""
    y = table("co2")["co2"].to_numpy()
    y = y[: max(120, round(y.size * size))]
    seen, trend, cycle = np.flatnonzero(np.isfinite(y)), cp.Variable(y.size), cp.Variable(y.size)
    cost = cp.sum_squares(trend[seen] + cycle[seen] - y[seen]) + 50 * cp.norm1(cp.diff(trend, 2))
    cost += 10 * cp.sum_squares(cycle[52:] - cycle[:-52])
    return cp.Problem(cp.Minimize(cost), [cp.sum(cycle[:52]) == 0])


@model("real", peer="PIQP")
def sea_temperature_smoothing(rng, size):
    y = table("elnino").drop(columns="YEAR").to_numpy().ravel()
    x = cp.Variable(max(24, round(y.size * size)))
    misfit = cp.sum(cp.huber(x - y[: x.size], 0.5))
    return cp.Problem(cp.Minimize(misfit + 5 * cp.sum_squares(cp.diff(x, 2)) + cp.tv(x)))


@model("stress", "large", peer="PIQP")
def minimax_filter(rng, size):
    taps, count = sized(size, 80, 12000)
    angles = rng.uniform(0, np.pi, 2 * count)
    angles = np.sort(angles[abs(angles - 1) > 0.04][:count])
    h = cp.Variable(taps)
    error = np.cos(np.outer(angles, np.arange(taps))) @ h - (angles < 1)
    return cp.Problem(cp.Minimize(cp.norm(error, "inf")))


@model("loop", "small")
def channel_capacities(rng):
    for _ in range(30):
        P, x = rng.dirichlet(np.full(12, 0.5), 10).T, cp.Variable(10, nonneg=True)
        information = (P * np.log(P)).sum(axis=0) @ x + cp.sum(cp.entr(P @ x))
        yield cp.Problem(cp.Maximize(information), [cp.sum(x) == 1])


@model("hard", peer="CLARABEL")
def rate_distortion(rng, size):
    """The best code uses few of its symbols, so most pairs of the relative entropy vanish."""
    (n,) = sized(size, 50)
    shares, joint = rng.dirichlet(np.ones(n)), cp.Variable((n, n), nonneg=True)
    apart = shares[:, None] @ cp.sum(joint, axis=0, keepdims=True)
    errors = cp.sum(cp.multiply(np.subtract.outer(range(n), range(n)) ** 2, joint))
    limits = [cp.sum(joint, axis=1) == shares, errors <= 8 * (n / 50) ** 2]
    return cp.Problem(cp.Minimize(cp.sum(cp.rel_entr(joint, apart))), limits)
