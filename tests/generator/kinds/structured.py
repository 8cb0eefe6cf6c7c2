"""Fits and flows of any size. With thousands of variables or rows, each takes another route."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from tests.generator.kinds.borderline import borderline, controller, portfolio, transport

# A loss, and a subgradient of it.
LOSSES = [
    (cp.sum_squares, lambda r: 2 * r),
    (cp.norm1, np.sign),
    (lambda r: cp.sum(cp.huber(r)), lambda r: 2 * np.clip(r, -1, 1)),
    (lambda r: cp.sum(cp.maximum(r, -0.2 * r)), lambda r: (r > 0) - 0.2 * (r < 0)),
    (lambda r: cp.sum(cp.logistic(r)), expit),
]


def wide_fit(writer, n):
    """Few columns matter, as working sets need. They are made to suit a chosen optimum."""
    rng, m = writer.rng, 10 + n // 12
    A, miss = rng.standard_normal((m, n)) / np.sqrt(m), rng.standard_normal(m) / np.sqrt(m)
    weight, best, slopes = rng.uniform(0.1, 0.5), np.zeros(n), rng.uniform(-0.9, 0.9, n)
    support = rng.permutation(n)[: m // 5]
    best[support], slopes[support] = rng.uniform(0.5, 1.5, support.size), 1.0
    A -= np.outer(miss, miss @ A + weight * slopes / 2) / (miss @ miss)
    x = writer.variable(n, **writer.pick([{}, {"nonneg": True}, {"bounds": [-2.0, 2.0]}]))
    cost = cp.sum_squares(A @ x - writer.datum(A @ best - miss))
    cost += writer.datum(weight, nonneg=True) * cp.norm1(x)
    return writer.finish(cost, least=miss @ miss + weight * best.sum())


def tall_fit(writer, m):
    """A dense factor. The columns are orthogonal to the loss's slope at a chosen optimum."""
    rng, n = writer.rng, 3 + m // writer.pick([15, 200])
    loss, slope = writer.pick(LOSSES)
    A, miss = rng.standard_normal((m, n)) / np.sqrt(n), rng.standard_t(4, m)
    miss[:n] = 0  # on the kinks, as at a vertex
    A -= np.outer(slope(miss), slope(miss) @ A) / (slope(miss) @ slope(miss))
    x = writer.variable(n, **writer.pick([{}, {"bounds": [-2.0, 2.0]}]))
    cost = loss(A @ x - writer.datum(A @ rng.uniform(-1, 1, n) - miss))
    return writer.finish(cost, least=loss(cp.Constant(miss)).value)


def deconvolution(writer, n):
    """A smooth loss under one prox, which the forward route takes."""
    rng = writer.rng
    A = sp.diags_array([0.3, 1.0, 0.3], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    x = writer.variable(n)
    writer.require([(x, ">=", 0.0), (x, "<=", writer.datum(rng.uniform(0.5, 1.5, n)))])
    writer.require([(cp.sum(x), "==", 0.3 * n)] if rng.random() < 0.5 else [])
    return writer.finish(cp.sum_squares(A @ x - writer.datum(rng.standard_normal(n))))


def trend(writer, n):
    """Banded rows, and perhaps one dense row beside them."""
    rng = writer.rng
    y = np.cumsum(rng.standard_normal(n)) / np.sqrt(n) + 0.1 * rng.standard_normal(n)
    x = writer.variable(n)
    if rng.random() < 0.3:
        writer.require([(rng.uniform(0.5, 1.5, n) / n @ x, "<=", y.mean() - 0.1)])
    loss = writer.pick([cp.sum_squares, cp.sum_squares, cp.norm1])(x - writer.datum(y))
    return writer.finish(loss + rng.uniform(0.2, 2) * cp.norm1(cp.diff(x, int(rng.integers(1, 3)))))


def grid_flow(writer, n):
    """A sparse factor with fill. With no capacities, a cycle of negative cost is a ray."""
    rng, side = writer.rng, int(np.sqrt(n / 2)) + 1
    path, same = (
        sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side),
        sp.eye_array(side),
    )
    incidence = sp.csr_array(sp.vstack([sp.kron(path, same), sp.kron(same, path)]).T)
    arcs = incidence.shape[1]
    flow, tolls = writer.variable(arcs), rng.uniform(0.5, 1.5, arcs)
    supply = incidence @ (rng.integers(-7, 8, arcs) / 8)  # adds up to zero exactly
    writer.require([(incidence @ flow, "==", writer.datum(supply))])
    if rng.random() < 0.25:
        return writer.finish(writer.datum(tolls) @ flow, "unbounded")
    writer.require([(cp.abs(flow), "<=", 1.0)])
    return writer.finish(tolls @ writer.pick([cp.abs, cp.square])(flow))


def _large_portfolio(writer, n):
    return borderline(writer, portfolio, writer.rng.random() < 0.5, n=min(n, 1800))


def _large_transport(writer, n):
    return borderline(writer, transport, writer.rng.random() < 0.5, n=int(np.sqrt(n)))


def _long_controller(writer, n):
    return borderline(writer, controller, writer.rng.random() < 0.5, horizon=n // 6)


FORMS = [wide_fit, tall_fit, deconvolution, trend, grid_flow]
LARGE_FORMS = [*FORMS, wide_fit, tall_fit, _large_portfolio, _large_transport, _long_controller]


def structured(writer):
    return writer.pick(FORMS)(writer, int(writer.rng.integers(20, 200)))


def large(writer):
    return writer.pick(LARGE_FORMS)(writer, int(writer.rng.integers(1000, 4000)))
