"""Exploring a node and much below it in one call of the core."""

import sys
import time

import numpy as np

from fdrs_model.core import native
from fdrs_model.engine.compiled.tuning import tune
from fdrs_model.integers import branching
from fdrs_model.integers.effort import Effort
from fdrs_model.integers.goal import Goal
from fdrs_model.integers.incumbent import Incumbent
from fdrs_model.integers.nodes import Explored, Node
from fdrs_model.integers.quadratic.program import Written
from fdrs_model.integers.structure import rows
from fdrs_model.integers.structure.links import Links
from fdrs_model.linear.arrays import Vector, largest
from fdrs_model.linear.memory import memory_budget
from fdrs_model.linear.prices import price

# The work of one dive. Short ones try many corners for a good point, and long ones cost less.
FIRST_WORK, MOST_WORK, GROWTH = price(calls=3000), price(calls=20_000), 1.1
TRIED, RELIABLE = 8, 2  # candidates at a node; gains seen of each, after which none is tried
TRIAL_WORK = 0.4  # the share of all work that such trials may take
REVISION_WORK = 0.5  # and that the revisions of the perspectives may
WORTH_REVISING = 0.1  # of the way to the cutoff, that a revision must promise
MOST_FREE, MOST_INDICES = 400, 10_000  # a pivot is dense in the first, and passes over the second
FEW = 3  # variables on one switch, such as a weight and the bound on its size
SAVED = 64e6  # bytes of the parents' factors

tune({"rows": rows, "branching": branching, "dives": sys.modules[__name__]})


def is_small(own: rows.Rows, links: Links, x: Vector) -> bool:
    """Whether few variables will be off their bounds, by the root's solution x. One with a switch
    to itself is mostly off at a whole point."""
    pairs = np.unique(np.column_stack([links.switches, links.columns]), axis=0)
    counts = np.bincount(pairs[:, 0])
    is_free = np.minimum(x - own.lower, own.upper - x) > 1e-6 * largest(x[~own.is_integer])
    is_free[links.columns] = is_free[links.switches] = False
    free = np.count_nonzero(is_free) + counts[counts > FEW].sum()
    return free <= MOST_FREE and x.size + own.low.size <= MOST_INDICES


class Dives:
    def __init__(self, own: Written, goal: Goal, incumbent: Incumbent, effort: Effort) -> None:
        self._unit, self._goal, self._incumbent, self._effort = own.unit, goal, incumbent, effort
        self._core = native.Dive(
            *(own.conditions, own.width, own.dense, own.cost, own.constant, own.lower, own.upper),
            *(own.rises, own.integers, own.links, own.switches, min(SAVED, memory_budget())),
        )
        self._work = FIRST_WORK

    def explore(self, node: Node, most_nodes: float) -> Explored:
        """The core prunes by its own whole points, which stands only if the best is confirmed."""
        incumbent, unit, start = self._incumbent, self._unit, time.perf_counter()
        relative, absolute = self._goal.margins()
        absolute = max(absolute, 0.0) / unit + 1e-9
        left, floor, best, count, pivots = self._core.run(
            *(node.lower, node.upper, node.bound / unit, incumbent.cutoff / unit),
            *(relative, absolute, self._work, most_nodes),
        )
        self._effort.budget.spend("active set", pivots, start)
        self._work = min(GROWTH * self._work, MOST_WORK)
        if best.size:
            incumbent.offer(best)
        if floor * unit < incumbent.cutoff and floor < np.inf:
            return Explored([Node(node.lower, node.upper, node.bound, None, True)], count=count)
        children = [
            Node(lower, upper, bound * unit, None, odd) for lower, upper, bound, odd in left
        ]
        return Explored(children, floor * unit, count, is_settled=True)
