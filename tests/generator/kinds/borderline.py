"""Models that are feasible only just, or miss by as little. Each one's threshold is a formula.

A form takes `room`, a share of its natural size, and is feasible exactly if that is positive. It
writes its constraints and returns a cost.
"""

import cvxpy as cp
import numpy as np
import scipy.linalg as la
from scipy.special import softmax

from tests.generator.terms import Terms

# A convex function, and a subgradient of it, where the argument lies in [0.5, 1.5].
TANGENTS = [
    (cp.sum, np.ones_like),
    (lambda r: r[0] - r[1], lambda r: np.eye(r.size)[0] - np.eye(r.size)[1]),
    (cp.max, lambda r: 1.0 * (r == r.max())),
    (lambda r: cp.norm1(r - 1), lambda r: np.sign(r - 1)),
    (lambda r: cp.norm(r - 1), lambda r: (r - 1) / la.norm(r - 1)),
    (lambda r: cp.sum_squares(r - 1), lambda r: 2 * (r - 1)),
    (lambda r: cp.sum(cp.huber(r - 1, 0.3)), lambda r: 2 * np.clip(r - 1, -0.3, 0.3)),
    (cp.log_sum_exp, softmax),
    (lambda r: -cp.sum(cp.log(r)), lambda r: -1 / r),
    (lambda r: cp.sum(cp.power(r, 1.5)), lambda r: 1.5 * np.sqrt(r)),
]


def margin(rng):
    """At least a hundred times the default tolerance."""
    return 10 ** rng.uniform(-3, -2)


def borderline(writer, form, feasible, objective=None, **sizes):
    room = margin(writer.rng) * (1 if feasible else -1)
    objective = writer.rng.random() < 0.8 if objective is None else objective
    cost = form(writer, room, **sizes)
    return writer.finish(cost if objective else None, "optimal" if feasible else "infeasible")


def tangents(writer, room):
    """Convex functions may not rise from a point, while the sum of their tangents must."""
    terms = Terms(writer)
    terms.declare_variables()
    cost, rows, rise, size = terms.cost(), terms.rows(), 0, 0
    for _ in range(writer.rng.integers(1, 4)):
        atom, slope = writer.pick(TANGENTS)
        point = writer.rng.uniform(0.5, 1.5, writer.rng.integers(3, 6))
        r = terms.affine(point)
        rows.append((atom(r), "<=", atom(cp.Constant(point)).value + max(room, 0)))
        rise += slope(point) @ (r - point)
        size += 1 + np.abs(slope(point)) @ point
    writer.require([*rows, (rise, ">=", -room * size)])
    return cost


def schedule(writer, room):
    """Tasks in a row, within a window."""
    rng = writer.rng
    n = int(rng.integers(3, 20))
    durations = 4 * rng.dirichlet(np.full(n, 5.0))
    t = writer.variable(n + 1)
    ends = (t, t) if rng.random() < 0.5 else (t[0], t[-1])
    window = 4 * (1 + np.sign(room) * max(abs(room), 5e-4 * n))  # each row has its own tolerance
    writer.require([(cp.diff(t), ">=", writer.datum(durations))])
    writer.require([(ends[0], ">=", 0.0), (ends[1], "<=", writer.datum(window))])
    late = t - writer.datum(np.sort(rng.uniform(0, 4, n + 1)))
    return writer.pick([cp.sum, cp.norm1, cp.sum_squares, cp.max])(late)


def portfolio(writer, room, n=None):
    """Caps that fill a budget. A holding is near 1, whatever their number."""
    rng = writer.rng
    n = n or int(rng.integers(4, 40))
    loadings, own = rng.standard_normal((n, 5)) / np.sqrt(n), rng.uniform(0.1, 1, n)
    caps = rng.uniform(0.5, 1.5, n)
    w = writer.variable(n)
    writer.require([(cp.sum(w), "==", writer.datum(caps.sum() * (1 - room)))])
    writer.require([(w, ">=", 0.0), (w, "<=", writer.datum(caps))])
    if writer.like and writer.spelling.random() < 0.5:  # too slow for Clarabel when it is large
        risk = cp.quad_form(w, cp.psd_wrap(loadings @ loadings.T + np.diag(own)))
    else:
        risk = cp.sum_squares(loadings.T @ w) + own @ cp.square(w)
    return risk - writer.datum(rng.standard_normal(n)) @ w


def transport(writer, room, n=None):
    """Supplies that meet the demands."""
    rng = writer.rng
    shape = (n, n) if n else tuple(int(k) for k in rng.integers(2, 7, 2))
    supply, demand = (rng.dirichlet(np.full(k, 10.0)) * sum(shape) for k in shape)
    flow = writer.variable(shape, nonneg=True)
    writer.require([(cp.sum(flow, axis=1), "<=", writer.datum(supply * (1 + room)))])
    writer.require([(cp.sum(flow, axis=0), writer.pick(["==", ">="]), writer.datum(demand))])
    return cp.sum(cp.multiply(writer.datum(rng.uniform(0.5, 2, shape)), flow))


def controller(writer, room, horizon=None):
    """A waypoint at the edge of what bounded inputs reach."""
    rng = writer.rng
    n, step, horizon = int(rng.integers(2, 7)), int(rng.integers(2, 6)), horizon or 12
    S = rng.standard_normal((n, n))
    A, B = 0.98 * la.expm(0.1 * (S - S.T)), 0.2 * rng.standard_normal((n, 2))
    start, w = rng.standard_normal(n), rng.standard_normal(n)
    seen = [w @ np.linalg.matrix_power(A, k) for k in range(step + 1)]
    reach = sum(np.abs(row @ B).sum() for row in seen[:step])
    size = step * la.norm(w) * (1 + la.norm(start))
    goal = seen[step] @ start + reach - room * size
    X, U = writer.variable((horizon + 1, n)), writer.variable((horizon, 2))
    writer.require([(X[0], "==", writer.datum(start)), (X[1:] - X[:-1] @ A.T - U @ B.T, "==", 0.0)])
    writer.require([(cp.abs(U), "<=", 1.0), (X[step] @ w, ">=", writer.datum(goal))])
    return cp.sum_squares(X) + cp.sum_squares(U)


def balls(writer, room):
    """Two balls that touch."""
    rng = writer.rng
    n, p = int(rng.integers(2, 8)), writer.pick([1, 2, 2, np.inf])
    centres, share = rng.standard_normal((2, n)), rng.uniform(0.2, 0.8)
    centres[1] = centres[0] + 2 * centres[1] / la.norm(centres[1], p)
    radii = 2 * (1 + n * room) * np.array([share, 1 - share])
    x = writer.variable(n)
    for centre, radius in zip(centres, radii, strict=True):
        writer.require([(cp.norm(x - writer.datum(centre), p), "<=", radius)])
    return rng.standard_normal(n) @ x


def spectrum(writer, room):
    """A matrix of trace 1, whose product with another nears that one's top eigenvalue."""
    rng = writer.rng
    n = int(rng.integers(2, 6))
    C, D = (M + M.T for M in rng.standard_normal((2, n, n)))
    values = la.eigvalsh(C)
    X = writer.variable((n, n), symmetric=True)
    writer.require_cone(lambda: X >> 0)
    goal = values[-1] - room * n * np.abs(values).max()
    writer.require([(cp.trace(X), "==", 1.0), (cp.trace(C @ X), ">=", writer.datum(goal))])
    return cp.trace(D @ X)


def lyapunov(writer):
    """No objective, and an unbounded set that is empty unless the system is stable."""
    rng = writer.rng
    n, stable = int(rng.integers(2, 7)), rng.random() < 0.8
    A = rng.standard_normal((n, n))
    A -= (la.eigvals(A).real.max() + rng.uniform(0.1, 0.5) * (1 if stable else -1)) * np.eye(n)
    P = writer.variable((n, n), symmetric=True)
    writer.require_cone(lambda: P >> np.eye(n))
    writer.require_cone(lambda: A.T @ P + P @ A << -np.eye(n))
    return writer.finish(None, "optimal" if stable else "infeasible")


FORMS = [tangents, tangents, tangents, schedule, portfolio, transport, controller, balls, spectrum]


def just_feasible(writer, objective=None):
    return borderline(writer, writer.pick(FORMS), True, objective)


def just_infeasible(writer, objective=None):
    return borderline(writer, writer.pick(FORMS), False, objective)
