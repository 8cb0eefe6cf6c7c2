"""Bounded models whose optimum is far larger than their data, and is known by a formula."""

import cvxpy as cp
import numpy as np
import scipy.linalg as la


def parabola(writer):
    """Its axis is nearly a ray."""
    rng = writer.rng
    n, price = int(rng.integers(1, 5)), 10 ** rng.uniform(-6, -1)
    x, t, c = writer.variable(n), writer.variable(1), rng.uniform(0.5, 2, n)
    column, corner = cp.reshape(x, (n, 1), order="F"), cp.reshape(t, (1, 1), order="F")
    spelling = rng.integers(3)
    if spelling == 0:
        writer.require([(cp.sum_squares(x) - t, "<=", 0.0)])
    elif spelling == 1:
        writer.require_cone(lambda: cp.SOC(t[0] + 1, cp.hstack([2 * x, t - 1])))
    else:
        writer.require_cone(lambda: cp.bmat([[np.eye(n), column], [column.T, corner]]) >> 0)
    return writer.finish(price * t[0] - writer.datum(c) @ x, least=-(c @ c) / (4 * price))


def lifted_disc(writer):
    """M is [[1, x'], [x, xx']], and x lies in a large disc through the origin."""
    rng = writer.rng
    n = int(rng.integers(2, 4))
    centre, c = 10 ** rng.uniform(1, 6) * rng.uniform(0.5, 1, n), rng.standard_normal(n)
    c[0] = -abs(c[0]) - 0.5  # so that the least is of the disc's size
    M = writer.variable((n + 1, n + 1), PSD=True)
    writer.require([(M[0, 0], "==", 1.0), (cp.trace(M[1:, 1:]) - 2 * centre @ M[0, 1:], "<=", 0.0)])
    least = c @ centre - la.norm(centre) * la.norm(c)
    return writer.finish(writer.datum(c) @ M[0, 1:], least=least)


def moments(writer):
    """The relaxation of a quartic with two wells on an interval, which is exact."""
    rng = writer.rng
    order, end = int(rng.integers(2, 7)), rng.uniform(2, 8)
    quartic = np.poly(end * (np.array([0.1, 0.3, 0.6, 0.9]) + rng.uniform(-0.08, 0.08, 4)))
    y = writer.variable(2 * order + 1)

    def hankel(side, shift):
        places = np.add.outer(np.arange(side), np.arange(side)).ravel() + shift
        return cp.reshape(y[places], (side, side), order="C")

    writer.require([(y[0], "==", 1.0)])
    writer.require_cone(lambda: hankel(order + 1, 0) >> 0)
    writer.require_cone(lambda: end * hankel(order, 1) >> hankel(order, 2))
    least = np.polyval(quartic, np.roots(np.polyder(quartic)).real).min()
    return writer.finish(writer.datum(quartic[::-1]) @ y[:5], least=least)


def timestamps(writer):
    """A column that nearly repeats the intercept, beside constraints that are idle at the fit."""
    rng = writer.rng
    m, n, level = int(rng.integers(30, 200)), int(rng.integers(3, 7)), 10 ** rng.uniform(5, 9.3)
    span = level * 10 ** rng.uniform(-6.5, -3)  # the scaled condition number stays below 1e8
    times = level + span * rng.random(m)
    centred = np.c_[np.ones(m), (times - level) / span, rng.standard_normal((m, n - 2))]
    y = centred @ np.r_[3, 30, rng.standard_normal(n - 2)] + rng.standard_normal(m)
    x = writer.variable(n)
    idle = [(x[0], "<=", 100.0), (x[1], ">=", 0.0), (cp.norm1(x[2:]), "<=", 100.0)]
    idle.append((rng.standard_normal((m + 50, n - 2)) @ x[2:], "<=", 100.0))
    writer.require([row for row in idle if rng.random() < 0.5])
    design = np.c_[np.ones(m), times, centred[:, 2:]]
    cost = cp.sum_squares(design @ x - writer.datum(y))
    return writer.finish(cost, least=la.lstsq(centred, y)[1])


def far_optimum(writer):
    return writer.pick([parabola, lifted_disc, moments, timestamps])(writer)
