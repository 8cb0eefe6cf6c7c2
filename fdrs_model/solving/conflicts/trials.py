"""Whether some constraints can hold together. No trial writes to a variable or a constraint."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.engine.budget import Budget
from fdrs_model.engine.settings import Settings
from fdrs_model.linear.arrays import Vector
from fdrs_model.solving import reductions
from fdrs_model.solving.conflicts.rows import row_weights
from fdrs_model.solving.scope import holding
from fdrs_model.solving.solve import Solve

OUT_OF_TIME, INTERRUPTED = "the time limit was reached", "the search was interrupted"
UNDECIDED = "a solve ended without a verdict"


@dataclass(frozen=True, eq=False)
class Verdict:
    status: str | None  # None if nothing was solved
    weights: list[Vector]  # for each constraint, the size of the certificate on each of its rows

    @property
    def feasible(self) -> bool:
        return self.status == cp.OPTIMAL

    @property
    def infeasible(self) -> bool:
        return self.status == cp.INFEASIBLE


class Trials:
    """`tick` is called now and then, during solves too."""

    def __init__(
        self,
        settings: Settings,
        grammar: reductions.Grammar,
        tick: Callable[["Trials"], None],
        real: Solve,
    ) -> None:
        self.grammar, self._settings, self._tick = grammar, settings, tick
        self._real, self.tolerance = real, settings.tolerance
        self.solves, self.doing = 0, ""
        self.iterations = 0  # of the last solve
        self.share = 1.0  # of the time limit that may be used up for now
        self.interrupted = False
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def stopped(self) -> str | None:
        """Why no more trials will run, if none will."""
        if self.interrupted:
            return INTERRUPTED
        return OUT_OF_TIME if self.solves and self._left() <= 0 else None

    def _left(self) -> float:
        return self.share * (self._settings.time_limit or math.inf) - self.seconds

    def run(self, constraints: list[Any], iterations: float = math.inf) -> Verdict:
        if not constraints:
            return Verdict(cp.OPTIMAL, [])
        solution = self.minimize(1.0, constraints, iterations)  # zero has no logarithm, for gp
        if solution is None:
            return Verdict(None, [])
        if solution.status != cp.INFEASIBLE:
            return Verdict(solution.status, [])
        weights = [row_weights(c, solution.dual_vars.get(c.id)) for c in constraints]
        return Verdict(solution.status, weights)

    def minimize(self, cost: Any, constraints: list[Any], iterations: float = math.inf) -> Any:
        """CVXPY's `Solution`, or None once no more trials run."""
        if self.stopped:
            return None
        try:
            return self._solve(cp.Problem(cp.Minimize(cost), constraints), iterations)
        except KeyboardInterrupt:
            self.interrupted = True
            return None

    def _solve(self, problem: cp.Problem, iterations: float) -> Any:
        self.solves += 1
        self._tick(self)
        limit = self._settings.time_limit and max(self._left(), np.finfo(float).tiny)
        most = (
            self._settings.max_iters if iterations >= self._settings.max_iters else int(iterations)
        )
        budget = Budget(replace(self._settings, time_limit=limit, max_iters=most, warm_start=False))
        budget.observe = self._observe
        with holding():
            solved = reductions.solve(problem, budget, self.grammar, None, self._real)
        self.interrupted, self.iterations = solved.reason == "interrupt", budget.iterations
        return solved.solution

    def _observe(self, *_: Any) -> bool:
        self._tick(self)
        return False
