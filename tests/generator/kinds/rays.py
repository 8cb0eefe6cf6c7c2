"""Feasible models with a ray of descent, which is exact since its rows are whole numbers."""

import cvxpy as cp
import numpy as np

from tests.generator.kinds.borderline import margin
from tests.generator.terms import Terms

FLAT_COSTS = [cp.sum_squares, cp.norm1, cp.norm, cp.log_sum_exp, lambda r: cp.sum(cp.huber(r))]
FADING_COSTS = [cp.pos, cp.exp, cp.logistic, lambda r: cp.square(cp.pos(r))]


def unbounded(writer):
    """The ray starts where `y` is zero, and any other variables are at their known point."""
    rng = writer.rng
    n = int(rng.integers(6, 25))
    ray = np.append(1.0, rng.integers(-2, 3, n - 1))
    y = writer.variable(n)

    def moving(rates):
        """Rows that change at these rates along the ray."""
        matrix = rng.integers(-3, 4, (len(rates), n)) * (rng.random((len(rates), n)) < 0.6) * 1.0
        matrix[:, 0] += rates - matrix @ ray
        return writer.datum(matrix / 4) @ y

    # Few rows are flat, so that a ray remains when other units round their entries.
    flat, falling = np.zeros(n // 3 - 1), -1.0 * rng.integers(1, 4, rng.integers(1, n))
    slopes = rng.standard_normal(n)
    descent = margin(rng) if rng.random() < 0.5 else rng.uniform(0.05, 0.5)
    slopes -= ray * (slopes @ ray + descent * np.abs(slopes) @ np.abs(ray)) / (ray @ ray)
    cost, rows = writer.datum(slopes) @ y, [(moving(falling), "<=", rng.uniform(0.1, 1))]
    if rng.random() < 0.7:
        cost += writer.pick(FLAT_COSTS)(moving(flat) - rng.standard_normal(flat.size))
    if rng.random() < 0.3:
        cost += cp.sum(writer.pick(FADING_COSTS)(moving(falling)))
    if rng.random() < 0.7:
        r = moving(flat)
        ranged = [(r, "<=", 1.0), (r, ">=", -0.5)]
        rows += writer.pick([ranged, [(r, "==", 0.0)], [(cp.norm(r), "<=", 1.0)]])
    if rng.random() < 0.3:
        rows.append((cp.norm(moving(np.array([1.0, -2.0]))) - moving(np.array([3.0])), "<=", 1.0))
    if rng.random() < 0.4:
        terms = Terms(writer)
        terms.declare_variables()
        cost, rows = cost + terms.cost(), rows + terms.rows()
        rows.append((terms.affine(np.ones(falling.size)) + moving(falling), "<=", 1.5))
    writer.require(rows)
    return writer.finish(cost, "unbounded")
