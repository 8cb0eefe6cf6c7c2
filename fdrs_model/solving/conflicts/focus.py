"""Where a large problem is worst off, so that the search can start from a few rows.

A certificate may mix all of a problem's conflicts. The least amount by which every row must be
allowed to miss has multipliers on the worst one alone, and is often the quicker to find.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.expressions.contents import survey
from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.solving.conflicts import implied, rows, slacks
from fdrs_model.solving.conflicts.implied import Implied, Inseparable, Unbounding
from fdrs_model.solving.conflicts.pruning import IDLE
from fdrs_model.solving.conflicts.trials import Trials, Verdict

MANY_ROWS = 200  # below which any search is quick
SOON = 60  # iterations, within which most trials end; the others may take a hundred times as long


@dataclass(frozen=True, eq=False)
class Focus:
    """Some rows of constraints, bounds and domains, which were shown to be infeasible together."""

    own: list[Any]
    weights: Vector  # of each of those
    limits: list[Implied]
    taken: dict[int, Indices]  # by the id of a constraint or limit


def can_focus(own: list[Any], domains: list[Implied], trials: Trials) -> bool:
    """It needs multipliers, and pays only among many rows."""
    if trials.grammar.gp or trials.grammar.qcp or sum(map(rows.count, own)) < MANY_ROWS:
        return False
    found = map(survey, own + [limit.constraint for limit in domains])
    return not any(root.integer or root.complex for root in found)


def decide(
    own: list[Any], fixed: list[Any], domains: list[Implied], trials: Trials
) -> tuple[Verdict, Focus | None]:
    """Whether they can hold. A certificate that is slow to come is sought in fewer rows."""
    if not can_focus(own, domains, trials):
        return trials.run(own + fixed), None
    doing, verdict = trials.doing, trials.run(own + fixed, SOON)
    if verdict.feasible or verdict.infeasible:
        return verdict, None
    if (near := focus(own, domains, trials)) is None:
        trials.doing = doing
        return trials.run(own + fixed), None
    weights = dict(zip(map(id, near.own), near.weights, strict=True))
    return Verdict(cp.INFEASIBLE, [np.array([weights.get(id(c), 0.0)]) for c in own]), near


def focus(own: list[Any], domains: list[Implied], trials: Trials) -> Focus | None:
    """None where it does not apply, or the rows found do not conflict."""
    if not can_focus(own, domains, trials):
        return None
    leaves = implied.variables(own + [limit.constraint for limit in domains])
    try:
        return _focus(own, implied.bounds(leaves) + domains, Unbounding(leaves), trials)
    except (Inseparable, cp.DCPError):  # convexity may rest on a sign
        return None


def _focus(
    own: list[Any], limits: list[Implied], unbound: Unbounding, trials: Trials
) -> Focus | None:
    members, room = own + [limit.constraint for limit in limits], cp.Variable(nonneg=True)
    sides = [slacks.within(unbound(c), room) for c in own]
    sides += [[unbound(limit.constraint)] for limit in limits]
    trials.doing = "finding the rows that are worst off"
    solution = trials.minimize(room, [side for pair in sides for side in pair])
    if solution is None or solution.status not in (cp.OPTIMAL, cp.INFEASIBLE):
        return None
    if solution.opt_val <= 0:
        return None
    weights = [
        np.max([rows.row_weights(side, solution.dual_vars.get(side.id)) for side in pair], axis=0)
        for pair in sides
    ]
    heaviest = np.array([w.max(initial=0.0) for w in weights])
    least, patience = IDLE * heaviest.max(), 2 * max(SOON, trials.iterations)
    heavy = [np.flatnonzero(w > least) for w in weights]
    whole = [np.arange(w.size if h.size else 0) for w, h in zip(weights, heavy, strict=True)]
    for guess in (heavy, whole):  # a light row may still be needed
        taken = dict(zip(map(id, members), guess, strict=True))
        trial = [rows.restricted(unbound(c), taken[id(c)]) for c in members if taken[id(c)].size]
        trials.doing = f"testing {sum(map(len, guess)):,} rows"
        if trials.run(trial, patience).infeasible:
            kept = np.flatnonzero(heaviest[: len(own)] > least)
            acting = [limit for limit in limits if taken[id(limit.constraint)].size]
            return Focus([own[k] for k in kept], heaviest[kept], acting, taken)
    return None
