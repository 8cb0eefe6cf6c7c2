"""One problem's solves: what is kept between them, and each from reading to solution."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from fdrs_model.canon.reading import Reading
from fdrs_model.canon.survey import MAX_DEPTH, too_deep
from fdrs_model.canon.values import Evaluator
from fdrs_model.canon.verify import Verifier
from fdrs_model.engine.monitor import Budget, Check
from fdrs_model.linear.arrays import Vector
from fdrs_model.planning.model import Model
from fdrs_model.planning.solver import Outcome, Solver

FRAMES_PER_LEVEL = 12  # of Python's stack, in the deepest of our walks and CVXPY's
KEY = "FDRS"


@contextmanager
def room_to_read() -> Iterator[None]:
    """Deep recursion, and no warnings from the infinities that bounds and domains bring."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + FRAMES_PER_LEVEL * MAX_DEPTH)
    try:
        with np.errstate(all="ignore"):
            yield
    except RecursionError:  # the survey meets a shared expression once, maybe by a short way
        raise too_deep() from None
    finally:
        sys.setrecursionlimit(limit)


@dataclass(eq=False)
class Solved:
    solution: Solution
    reason: str | None  # which limit stopped it
    errors: tuple[float, float, float]  # primal, dual and gap, as multiples of their tolerances
    workspace: "Workspace | None"  # the one that iterated
    seconds: dict[str, float] = field(default_factory=dict)  # before the first iteration


class Workspace:
    """Kept on the problem. Copies of the problem have other variables, so they start empty."""

    def __init__(self, problem: cp.Problem | None = None) -> None:
        self.reading = None if problem is None else Reading(problem)
        self.solver = Solver()
        self._written: Vector | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, ()

    @staticmethod
    def of(problem: cp.Problem) -> "Workspace":
        workspace = problem._solver_cache.get(KEY)
        if (
            workspace is None
            or workspace.reading is None
            or workspace.reading.problem is not problem
        ):
            workspace = problem._solver_cache[KEY] = Workspace(problem)
        return workspace

    def solve(self, budget: Budget, on_plan: Callable[["Workspace"], None] | None = None) -> Solved:
        reading, settings = self.reading, budget.settings
        assert reading is not None
        model = reading.model()
        read = time.perf_counter()
        simplified = self.solver.simplified(model, bool(settings.plain))
        verifier = Verifier(reading, settings, simplified.bounds)
        start = self._start() if settings.warm_start else None
        if on_plan is not None:
            on_plan(self)
        observe, to_user = budget.observe, self._user_objective(model, bool(settings.plain))

        def watch(check: Check) -> bool:
            budget.history.append(replace(check, objective=to_user(check.objective)))
            return observe(budget.history[-1])

        budget.observe = watch
        try:
            outcome = self.solver.solve(
                model, budget, start, verifier.error if verifier.needed else None
            )
        finally:
            budget.observe = observe
        trial = outcome.trial
        errors = (
            (np.nan, np.nan, np.nan) if trial is None else (trial.primal, trial.dual, trial.gap)
        )
        solution = self._solution(outcome, verifier, to_user)
        return Solved(solution, outcome.reason, errors, self, {"reading": read - budget.started})

    def _user_objective(self, model: Model, plain: bool) -> Callable[[float], float]:
        assert self.reading is not None
        sign = self.reading.sign
        if self.solver.simplified(model, plain).squared:
            return lambda value: sign * (model.constant + float(np.sqrt(2 * max(value, 0.0))))
        return lambda value: sign * value

    def _start(self) -> Vector | None:
        """The variables' values, which replace our last point if the user changed them."""
        assert self.reading is not None
        start, own = self.reading.start(), slice(self.reading.reader.declared)
        if (
            start is None
            or self._written is None
            or not np.array_equal(start[own], self._written[own])
        ):
            self.solver.forget_point()
        return start

    def _solution(
        self, outcome: Outcome, verifier: Verifier, to_user: Callable[[float], float]
    ) -> Solution:
        reading, answer = self.reading, outcome.answer
        assert reading is not None
        duals = {} if answer is None else reading.duals(answer)
        if answer is None or answer.certificate:
            self._written = None
            return Solution(outcome.status, reading.sign * outcome.objective, {}, duals, {})
        self._written = verifier.repaired(answer.x)
        point = reading.point(self._written)
        value = verifier.objective(Evaluator(point))
        return Solution(
            outcome.status, to_user(outcome.objective) if value is None else value, point, duals, {}
        )
