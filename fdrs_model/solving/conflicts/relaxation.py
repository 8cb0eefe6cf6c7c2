"""By how much one constraint of a conflict must give way, with all others kept as they are."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.expressions.contents import survey
from fdrs_model.solving.conflicts import implied, slacks
from fdrs_model.solving.conflicts.focus import SOON, can_focus
from fdrs_model.solving.conflicts.implied import Implied, Inseparable, Unbounding
from fdrs_model.solving.conflicts.search import Part
from fdrs_model.solving.conflicts.trials import Trials

NOISE = 1e-6  # of the largest amount, below which a row is taken not to have moved
CLEARLY = 100.0  # tolerances, beyond which a least miss is no error of its solve


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The least change to one constraint that makes the whole problem feasible."""

    total: float  # of the amounts' magnitudes; infinite if no change to it alone is enough
    amounts: Any = None  # for each row, in the constraint's shape; None if the total is infinite
    for_this_conflict: float | None = None  # then, the total that would end this conflict alone


def _is_decided(solution: Any) -> bool:
    return solution is not None and solution.status in (cp.OPTIMAL, cp.INFEASIBLE)


class Relaxer:
    def __init__(self, problem: cp.Problem, parts: list[Part], trials: Trials) -> None:
        self._own = list({id(c): c for c in problem.constraints}.values())
        self._conflict = [part.constraint for part in parts if part.implied is None]
        self._leaves = implied.variables([problem.objective.expr, *self._own])
        self._trials, self._gp = trials, trials.grammar.gp
        domains = [] if self._gp else implied.domains(problem.objective.expr)
        self._domains = domains

    def applies(self, part: Part) -> bool:
        """A declared bound is data, as a constraint is. A sign or a domain is not."""
        if (limit := part.implied) is None:
            return True
        leaf = limit.origin
        is_boxed = isinstance(leaf, cp.Variable) and leaf.attributes["bounds"] and not self._gp
        return bool(is_boxed) and not survey(leaf).integer

    def least(self, part: Part) -> Relaxation | None:
        """None if it could not be worked out."""
        try:
            whole = self._among(part, self._own)
            if whole is None or whole.total < math.inf or len(self._conflict) == len(self._own):
                return whole
            alone = self._among(part, self._conflict)
        except (Inseparable, cp.DCPError, cp.error.DQCPError, cp.error.DGPError):
            return None
        ended = alone.total if alone is not None and alone.total < math.inf else None
        return Relaxation(math.inf, None, ended)

    def _among(self, part: Part, own: list[Any]) -> Relaxation | None:
        limit, relaxed = part.implied, part.constraint
        others = [c for c in own if c is not relaxed]
        kept = others + [domain.constraint for domain in self._domains] + self._boxes(limit)
        if limit is not None:
            unbound = Unbounding([limit.origin])
            relaxed, kept = unbound(relaxed), [unbound(c) for c in [*kept, *limit.beside]]
        if (loose := slacks.slackened(relaxed, self._gp)) is None:
            return None
        trials = self._trials
        solve = partial(trials.minimize, loose.total, [loose.constraint, *kept])
        is_large = limit is None and can_focus(others, self._domains, trials)
        solution = solve(SOON if is_large else math.inf)
        if is_large and not _is_decided(solution):  # a certificate may be slow to come
            if self._clearly_fail(others):
                return Relaxation(math.inf)
            solution = solve()
        if not _is_decided(solution):
            return None
        if solution.status == cp.INFEASIBLE:
            return Relaxation(math.inf)
        amounts = np.array(solution.primal_vars[loose.slack.id])
        if self._gp:
            amounts = amounts if type(relaxed) is cp.constraints.Equality else amounts.clip(1.0)
        else:
            amounts = np.where(np.abs(amounts) > NOISE * np.abs(amounts).max(), amounts, 0.0)
        return Relaxation(float(solution.opt_val), amounts[()])

    def _clearly_fail(self, own: list[Any]) -> bool:
        """Whether, at best, some row misses by far more than the tolerance."""
        room = cp.Variable(nonneg=True)
        sides = [side for c in own for side in slacks.within(c, room)]
        solution = self._trials.minimize(room, sides + [d.constraint for d in self._domains])
        return _is_decided(solution) and solution.opt_val > CLEARLY * self._trials.tolerance

    def _boxes(self, limit: Implied | None) -> list[Any]:
        """Bounds may cross on a variable that no constraint has."""
        boxed = [] if self._gp else [leaf for leaf in self._leaves if leaf.attributes["bounds"]]
        others = (leaf for leaf in boxed if limit is None or leaf is not limit.origin)
        return [bound.constraint for bound in implied.bounds(others)]
