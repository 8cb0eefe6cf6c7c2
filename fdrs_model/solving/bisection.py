"""Quasiconvex problems, by a search over levels of the objective.

A level is decided by the least slack that makes objective ≤ level feasible. Unlike the bare
feasibility problem this stays well posed near the optimum, and its solution often lies far below
the level. An undecided level moves neither end of the interval.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import PSD, Inequality
from cvxpy.reductions.dqcp2dcp.dqcp2dcp import Dqcp2Dcp
from cvxpy.reductions.solution import Solution

from fdrs_model.canon.expressions.evaluation import Evaluator, objective_at
from fdrs_model.canon.expressions.novelties import resting_value
from fdrs_model.engine.budget import Budget
from fdrs_model.engine.monitor import NEARLY
from fdrs_model.solving.ratios import denominators, is_defined
from fdrs_model.solving.solve import UNDEFINED, Solved

MOST_LEVELS = 200
FARTHEST = 1e18  # no level is looked for beyond this
LEVEL_ITERATIONS = 2000  # a level that takes more is undecided
SHARPER = 0.1  # levels are solved this much more tightly than the answer is asked for
FINER, FINEST = 1e-3, 1e-12  # of eps_abs, in steps, where a slack proves to be in small units
SPLITS = (0.5, 0.8, 0.2, 0.95, 0.05)  # where in the interval to look while levels stay undecided
STEPS = (cp.ceil, cp.floor, cp.length)
STEP_EDGE = 4e-4  # CVXPY rounds their arguments to four decimals, and the levels with them

Solve = Callable[[cp.Problem, Budget], Solved]


class _Levels:
    """An interval around the least objective, and the point that gave its upper end."""

    def __init__(self, problem: cp.Problem, budget: Budget, solve: Solve) -> None:
        self.problem, self.budget, self._solve = problem, budget, solve
        self.sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
        self._levelled = _levelled(problem, self.sign)
        self._bare, self.level = self._levelled._bisection_data[:2]
        self.low, self.high = 0.0 if self.level.is_nonneg() else -np.inf, np.inf
        self._whole = _is_whole(problem.objective.expr)
        self._stepwise = any(atom in STEPS for atom in problem.objective.atoms())
        self._denominators = denominators(problem.objective.expr)
        self.best: Solved | None = None
        self.stopped: str | None = None
        self._slack_unit, self._largest = 1.0, 0.0  # the latter of the objectives seen

    def tolerance(self, unit: float = 1.0) -> float:
        if self._whole:
            return 0.5
        settings, size = self.budget.settings, min(abs(self.high), FARTHEST)
        edge = self._stepwise * STEP_EDGE * max(size, 1)
        return settings.eps_abs * unit + settings.eps_rel * size + edge

    @property
    def aim(self) -> float:
        """Narrower than the tolerance, if the objective is in small units."""
        return self.tolerance(min(self._largest, 1.0) or 1.0)

    def start(self) -> str:
        """The status of the constraints alone."""
        constraints = self._bare.constraints + [make() for make in self._bare._lazy_constraints]
        self.best = self._solved(cp.Problem(cp.Minimize(0), constraints), np.inf)
        return str(self.best.solution.status)

    def narrow(self, level: float) -> bool:
        """Move an end of the interval to the level or past it, and say whether that worked."""
        self.level.value = level
        slack = cp.Variable(bounds=[-self._slack_unit * max(1.0, abs(level)), np.inf])
        constraints, rows = self._loosened(slack)
        solved = self._solved(cp.Problem(cp.Minimize(slack), constraints), LEVEL_ITERATIONS)
        status, needed = solved.solution.status, solved.solution.opt_val
        if status not in (cp.OPTIMAL, cp.INFEASIBLE):
            return False
        noise = self._slack_unit * self.budget.settings.eps_abs
        # Below this, the errors of a point could move its ratio by a tolerance.
        faint = SHARPER * noise / (self.budget.settings.tolerance * max(1.0, abs(level)))
        if abs(needed) <= noise and (denominator := self._denominator(solved)) <= faint:
            # 0/0 meets every level. No other point does, if the slack could have shown one.
            assert self.best is not None
            shown = self.high == np.inf or self._denominator(self.best) > faint
            if denominator > noise or self._stepwise or not shown:
                return False
        elif needed <= noise:
            own = self._objective(solved)
            reached = level if own is None else own
            self._largest = max(self._largest, abs(reached))
            if reached < self.high:
                self.high, self.best = reached, solved
            if reached <= level + 0.1 * self.aim:
                return True
            if not self._stepwise and self._slack_unit > FINEST:
                self._slack_unit *= FINER
                return self.narrow(level)
            # CVXPY writes ceil(x) ≥ 4 as x ≥ 3, which needs room to spare.
            if needed < -noise or rows != 1 or not self._stepwise:
                return False
        self.low = max(self.low, level)
        return True

    def _loosened(self, slack: Any) -> tuple[list[Any], int]:
        """The level's constraints, and how many of their rows the slack loosens."""
        lazy = [make() for make in self._levelled._lazy_constraints]
        own = {id(constraint) for constraint in lazy[len(self._bare._lazy_constraints) :]}
        constraints, rows = [], 0
        for old in self._levelled.constraints + lazy:
            new = old
            if isinstance(old, Inequality | PSD) and (
                id(old) in own or any(p is self.level for p in old.parameters())
            ):
                rows += old.size
                is_matrix = isinstance(old, PSD)
                new = (
                    old.expr + slack * np.eye(old.shape[0]) >> 0 if is_matrix else old.expr <= slack
                )
            constraints.append(new)
        return constraints, rows

    def _solved(self, problem: cp.Problem, iterations: float) -> Solved:
        budget, settings = self.budget, self.budget.settings
        eps_abs = SHARPER * self._slack_unit * settings.eps_abs
        with budget.limited(iterations, eps_rel=SHARPER * settings.eps_rel, eps_abs=eps_abs):
            solved = self._solve(problem, budget)
        asked = solved.reason in ("callback", "interrupt")
        self.stopped = solved.reason if asked else budget.exhausted()
        return solved

    def _point(self, solved: Solved) -> dict[int, Any]:
        found = solved.solution.primal_vars
        return {
            v.id: found[v.id] if v.id in found else resting_value(v)
            for v in self.problem.variables()
        }

    def _denominator(self, solved: Solved) -> float:
        """The least in the objective."""
        at = Evaluator(self._point(solved))
        return min((size(at) for size in self._denominators), default=np.inf)

    def _objective(self, solved: Solved) -> float | None:
        own = objective_at(self.problem, Evaluator(self._point(solved)))
        return None if own is None else self.sign * own

    def result(self, status: str) -> Solved:
        assert self.best is not None
        if status == cp.INFEASIBLE:
            return replace(self.best, solution=Solution(status, self.sign * np.inf, {}, {}, {}))
        own = self._objective(self.best)
        value, point = self.sign * (self.high if own is None else own), self._point(self.best)
        reason = None if status == cp.OPTIMAL else self.stopped or "bisection"
        if status == cp.OPTIMAL and not is_defined(self.problem, Evaluator(point)):
            status, reason = cp.OPTIMAL_INACCURATE, UNDEFINED
        return replace(self.best, solution=Solution(status, value, point, {}, {}), reason=reason)


def _is_whole(node: Any) -> bool:
    """Whether it takes whole values only."""
    if isinstance(node, NegExpression | cp.maximum | cp.minimum | cp.max | cp.min):
        return all(map(_is_whole, node.args))
    return isinstance(node, STEPS)


def _levelled(problem: cp.Problem, sign: int) -> Any:
    expr = problem.objective.expr
    minimized = cp.Problem(cp.Minimize(expr if sign > 0 else -expr), problem.constraints)
    # The reduction drops or refutes a constraint that is infinite at the values that variables
    # hold, and marks the variables with the signs that it infers.
    kept = [(leaf, dict(leaf.attributes), leaf._value) for leaf in problem.variables()]
    try:
        for leaf, _, _ in kept:
            leaf._value = None
        return Dqcp2Dcp().apply(minimized)[0]
    finally:
        for leaf, attributes, value in kept:
            leaf.attributes.update(attributes)
            leaf._value = value


def bisect(problem: cp.Problem, budget: Budget, low: Any, high: Any, solve: Solve) -> Solved:
    """`low` and `high` are tried first, and not trusted."""
    levels = _Levels(problem, budget, solve)
    if (status := levels.start()) != cp.OPTIMAL:
        return levels.result(cp.INFEASIBLE if status == cp.INFEASIBLE else cp.USER_LIMIT)
    hints = sorted(levels.sign * float(end) for end in (low, high) if end is not None)
    failures, confirming = 0, False
    for _ in range(MOST_LEVELS):
        if levels.stopped or failures == len(SPLITS) or levels.high - levels.low <= levels.aim:
            break
        ceiling = min(levels.high, 0.0 if levels.level.is_nonpos() else np.inf)
        hints = [hint for hint in hints if levels.low < hint < ceiling]
        if hints:
            level = hints.pop()
        elif confirming and levels.high < np.inf:  # the best point is often already optimal
            level = levels.high - 0.5 * levels.aim
        else:
            level = min(_inside(levels.low, levels.high, SPLITS[failures]), ceiling)
        if abs(level) > FARTHEST or level <= levels.low:
            break
        before = levels.high
        failures = 0 if levels.narrow(level) else failures + 1
        confirming = levels.high < before and not confirming
    width = (levels.high - levels.low) / levels.tolerance()
    nearly = width <= NEARLY and not levels.stopped
    return levels.result(
        cp.OPTIMAL if width <= 1 else cp.OPTIMAL_INACCURATE if nearly else cp.USER_LIMIT
    )


def _inside(low: float, high: float, share: float) -> float:
    """A level in the interval, moving out geometrically where that has no end."""
    if high == np.inf:
        # CVXPY calls every level of dist_ratio above one infeasible.
        return min(2 * share, 1.0) if low <= 0 else low + 4 * share * max(1.0, low)
    if low == -np.inf:
        return high - 4 * share * max(1.0, abs(high))
    if low * high > 0:  # the ends may be decades apart
        return float(low * (high / low) ** share)
    return low + share * (high - low)
