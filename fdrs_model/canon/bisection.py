"""Quasiconvex problems, by bisection on the objective. An undecided level moves neither end."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dqcp2dcp.dqcp2dcp import Dqcp2Dcp
from cvxpy.reductions.solution import Solution

from fdrs_model.canon.session import Solved
from fdrs_model.canon.values import Evaluator, NoValue, dense
from fdrs_model.engine.monitor import Budget

DOUBLINGS = 100
LEVEL_ITERATIONS = 2000  # a level that takes more is too close to the optimum to decide
SHARPER = 0.01  # levels are solved this much more tightly than the answer is asked for
SPLITS = (0.5, 0.8, 0.2, 0.95, 0.05)  # where in the interval to look while levels stay undecided
NEARLY = 100.0

Solve = Callable[[cp.Problem, Budget], Solved]


class _Levels:
    """The feasibility problems objective ≤ t, and the best point that they have given."""

    def __init__(self, problem: cp.Problem, budget: Budget, solve: Solve) -> None:
        self.problem, self.budget, self._solve = problem, budget, solve
        self.sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
        expr = problem.objective.expr
        minimized = cp.Problem(cp.Minimize(expr if self.sign > 0 else -expr), problem.constraints)
        self._levelled = Dqcp2Dcp().apply(minimized)[0]
        self._bare, self.level, self.raise_low, self.lower_high = self._levelled._bisection_data
        self.best: Solved | None = None
        self.stopped: str | None = None

    def feasible(self, level: float | None) -> bool | None:
        """Whether the level, or with None the bare problem, is feasible. None if undecided."""
        source = self._bare if level is None else self._levelled
        if level is not None:
            self.level.value = level
        constraints = source.constraints + [make() for make in source._lazy_constraints]
        budget, settings = self.budget, self.budget.settings
        most = min(settings.max_iters, budget.iterations + LEVEL_ITERATIONS)
        tight = {"eps_rel": SHARPER * settings.eps_rel, "eps_abs": SHARPER * settings.eps_abs}
        budget.settings = replace(settings, max_iters=most, **tight)
        try:
            solved = self._solve(cp.Problem(cp.Minimize(0), constraints), budget)
        finally:
            budget.settings = settings
        status = solved.solution.status
        if status == cp.OPTIMAL or (self.best is None and status != cp.INFEASIBLE):
            self.best = solved
        self.stopped = (
            solved.reason if solved.reason in ("callback", "interrupt") else budget.exhausted()
        )
        return {cp.OPTIMAL: True, cp.INFEASIBLE: False}.get(status)

    def result(self, status: str, value: float) -> Solved:
        if self.best is None or status == cp.INFEASIBLE:
            return Solved(
                Solution(status, self.sign * np.inf, {}, {}, {}), None, (np.nan,) * 3, None
            )
        found = self.best.solution.primal_vars
        point = {v.id: found.get(v.id, np.zeros(v.shape)) for v in self.problem.variables()}
        try:
            own = float(dense(Evaluator(point).value(self.problem.objective.expr)).item())
        except NoValue:
            own = np.nan
        solution = Solution(status, own if np.isfinite(own) else self.sign * value, point, {}, {})
        reason = None if status == cp.OPTIMAL else self.stopped or "bisection"
        return replace(self.best, solution=solution, reason=reason)


def bisect(problem: cp.Problem, budget: Budget, low: Any, high: Any, solve: Solve) -> Solved:
    levels = _Levels(problem, budget, solve)
    if levels.sign < 0:
        low, high = (None if end is None else -end for end in (high, low))
    if (feasible := levels.feasible(None)) is not True:
        return levels.result(cp.INFEASIBLE if feasible is False else cp.USER_LIMIT, np.inf)
    low, high = _interval(levels, low, high)
    settings, attempt = budget.settings, 0

    def width() -> float:
        size = min(abs(low), abs(high))
        return (
            (high - low) / (settings.eps_abs + 0.1 * settings.eps_rel * size)
            if high - low < np.inf
            else np.inf
        )

    while 1 < width() < np.inf and attempt < len(SPLITS) and not levels.stopped:
        level = low + SPLITS[attempt] * (high - low)
        feasible = levels.feasible(level)
        attempt = attempt + 1 if feasible is None else 0
        if feasible is not None:
            low, high = (
                (low, levels.lower_high(level)) if feasible else (levels.raise_low(level), high)
            )
    status = (
        cp.OPTIMAL
        if width() <= 10
        else cp.OPTIMAL_INACCURATE
        if width() <= 10 * NEARLY
        else cp.USER_LIMIT
    )
    return levels.result(cp.USER_LIMIT if levels.stopped and width() > 1 else status, high)


def _interval(levels: _Levels, low: float | None, high: float | None) -> tuple[float, float]:
    """A level that is infeasible, or the least possible, and one that is feasible."""
    nonneg, nonpos = levels.level.is_nonneg(), levels.level.is_nonpos()
    floor, ceiling = 0.0 if nonneg else -np.inf, np.inf
    level = high if high is not None else 0.0 if nonpos else 1.0
    for _ in range(DOUBLINGS):
        feasible = levels.feasible(level)
        if feasible or levels.stopped or (nonpos and level == 0):
            ceiling = level if feasible or nonpos else ceiling
            break
        floor = level if feasible is False else floor
        level = 2 * level if level > 0 else 0.0 if nonpos else 1.0
    level = low if low is not None and low < ceiling else min(-1.0, 2 * ceiling)
    for _ in range(DOUBLINGS):
        if floor > -np.inf or ceiling == np.inf or levels.stopped:
            break
        feasible = levels.feasible(level)
        floor, ceiling = (
            (level, ceiling) if feasible is False else (floor, level if feasible else ceiling)
        )
        level = min(-1.0, 2 * level)
    return floor, ceiling
