"""Plans for staff, supplies and covers."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.data.generated import sized
from benchmarks.model import model


@model("hard", peer="PIQP")
def staffing_chain(rng, size):
    (n,) = sized(size, 8000)
    need = np.round(200 + 80 * np.sin(np.arange(n) / 8) + 30 * rng.standard_normal(n))
    staff, hired, released = (cp.Variable(n, nonneg=True) for _ in range(3))
    cost = 900 * cp.sum(staff) + 4000 * cp.sum(hired) + 7000 * cp.sum(released)
    chain = staff[1:] == 0.98 * staff[:-1] + hired[1:] - released[1:]
    return cp.Problem(cp.Minimize(cost + 3000 * cp.sum(cp.pos(need - staff))), [chain, hired <= 15])


@model("stress", "large", "held-out", peer="PIQP")
def fractional_cover(rng, size):
    needs, offers = sized(size, 400, 30000)
    covered = rng.integers(0, needs, 6 * offers), np.repeat(np.arange(offers), 6)
    A, x = sp.csr_array((np.ones(6 * offers), covered), (needs, offers)), cp.Variable(offers)
    rows = [A @ x >= (A.sum(axis=1) > 0), x >= 0]
    return cp.Problem(cp.Minimize(rng.lognormal(3, 0.4, offers) @ x), rows)


@model("loop", "small")
def diets(rng):
    for _ in range(40):
        contents = rng.lognormal(size=(20, 50)) * rng.lognormal(0, 2, (20, 1))
        x, need = cp.Variable(50, nonneg=True), 8 * contents.mean(axis=1)
        limits = [contents @ x >= need, contents @ x <= 2 * need, x <= 3]
        yield cp.Problem(cp.Minimize(rng.uniform(1, 9, 50) @ x), limits)


@model(peer="SCS")
def tiny_linear_program(rng, size):
    A, x = rng.standard_normal((10, 5)), cp.Variable(5)
    limits = A @ rng.standard_normal(5) + rng.random(10)
    return cp.Problem(cp.Maximize(rng.random(10) @ A @ x), [A @ x <= limits])


@model("planning", peer="HIGHS")
def rostering(rng, size):
    """A whole matrix of variables, of which a mask leaves an eighth."""
    staff, shifts = sized(size, 200, 600)
    works, short = cp.Variable((staff, shifts), nonneg=True), cp.Variable(shifts, nonneg=True)
    limits = [works <= (rng.random(works.shape) < 0.12), cp.sum(works, axis=1) <= 20]
    limits += [cp.sum(works, axis=0) + short >= rng.integers(3, 9, shifts)]
    wages = cp.sum(cp.multiply(rng.uniform(150, 400, works.shape), works))
    return cp.Problem(cp.Minimize(wages + 2000 * cp.sum(short)), limits)


@model("peer-favoured", peer="HIGHS")
def envelopment(rng, size):
    """The efficiency of each branch of a bank: many small linear programs, written as one."""
    (n,) = sized(size, 120)
    used = rng.lognormal([3, 13, 7], 0.6, (n, 3))
    made = np.sqrt(used[:, :1] * used[:, 2:]) * rng.lognormal([2, 8], 0.3, (n, 2))
    mix, score = cp.Variable((n, n), nonneg=True), cp.Variable((n, 1))
    limits = [mix @ used <= cp.multiply(score, used), mix @ made >= made, cp.sum(mix, axis=1) == 1]
    return cp.Problem(cp.Minimize(cp.sum(score)), limits)


@model("peer-favoured", "held-out", peer="HIGHS")
def rail_timetable(rng, size):
    """Recovering from delays, in seconds since midnight."""
    trains, stops = *sized(size, 150), 25
    plan = np.cumsum(rng.uniform(180, 420, stops)) + 240 * np.arange(trains)[:, None] + 18_000
    late = rng.exponential(200, plan.shape) * (rng.random(plan.shape) < 0.03)
    leaves = cp.Variable(plan.shape)
    limits = [leaves >= plan + late, cp.diff(leaves, axis=0) >= 150]
    limits += [cp.diff(leaves, axis=1) >= 0.93 * np.diff(plan, axis=1)]
    delay = cp.sum(cp.multiply(rng.integers(10, 400, plan.shape), leaves - plan))
    return cp.Problem(cp.Minimize(delay + 5 * cp.sum(cp.abs(cp.diff(leaves, 2, axis=0)))), limits)
