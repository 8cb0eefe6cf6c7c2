"""A deletion filter that drops many members at once, those lightest in the certificate first."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.solving.conflicts.trials import Trials, Verdict

IDLE = 1e-6  # of the largest weight. It only steers: a solve confirms whatever is dropped

# From the members to keep to the verdict on them, and their weights if they are infeasible.
Test = Callable[[Indices], tuple[Verdict, Vector]]


@dataclass(frozen=True, eq=False)
class Pruned:
    kept: Indices  # they were shown to be infeasible
    irreducible: bool


def prune(weights: Vector, test: Test, trials: Trials, patience: float = math.inf) -> Pruned:
    """All the members together are infeasible. It gives up after `patience` fruitless trials."""
    weights = np.array(weights, dtype=float)
    kept, needed = np.ones(weights.size, dtype=bool), np.zeros(weights.size, dtype=bool)
    undecided = np.zeros(weights.size, dtype=bool)
    batch = _negligible(weights, kept) or weights.size // 2
    while (open_ := np.flatnonzero(kept & ~needed & ~undecided)).size:
        if trials.stopped or patience <= 0:
            break
        dropped = open_[np.argsort(weights[open_], kind="stable")[: max(batch, 1)]]
        rest = np.setdiff1d(np.flatnonzero(kept), dropped, assume_unique=True)
        verdict, found = test(rest)
        if verdict.infeasible:
            kept[dropped], weights[rest] = False, found
            undecided[:] = False  # the smaller set may be the easier one
            batch = min(2 * dropped.size, (open_.size - dropped.size) // 2)
            batch = _negligible(weights * kept, kept & ~needed) or batch
            continue
        patience -= 1
        batch = dropped.size // 2
        if dropped.size == 1:  # what one set needs, so do its infeasible subsets
            (needed if verdict.feasible else undecided)[dropped] = True
            batch = _negligible(weights * kept, kept & ~needed & ~undecided)
    return Pruned(np.flatnonzero(kept), bool(needed[kept].all()))


def _negligible(weights: Vector, among: np.ndarray) -> int:
    """Strictly below, so that with no certificate at all it is none."""
    return int(np.count_nonzero(weights[among] < IDLE * weights.max(initial=0.0)))
