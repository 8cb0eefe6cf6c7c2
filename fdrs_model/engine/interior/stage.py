"""Interior steps as the monitor runs them: when their point is worth a test, and when they stop."""

from typing import Protocol

import numpy as np

from fdrs_model.engine.interior.expanded import Expanded
from fdrs_model.engine.program import Candidate, Drift
from fdrs_model.engine.stage import Advance, Ending, Finishing
from fdrs_model.linear.arrays import TINY, Vector
from fdrs_model.linear.precision import Breakdown
from fdrs_model.linear.prices import price
from fdrs_model.linear.threads import blas_threads

IN_SIGHT = 30.0  # a point is tested once its error should be within this many tolerances
QUICK = price(calls=300)  # a step, up to which a test in vain is the greater waste: then within 1
FIRST_ERROR = 1e6  # tolerances, as a start is taken to be
UNTESTED = 10  # or after this many steps
DIVERGING = 1e3  # times its first size, from which the point is searched for a certificate
LOST = 1e20  # the growth, or the fall of the residuals, beyond which no verdict is likely
IN_VAIN = 6  # tests that gain less than half, after such a fall or once in sight
IDLE = 8  # steps that gain less than half, after which the interior steps give up
LONG_STEP = 0.3  # unless they add up to this length


class Steps(Protocol):
    """`Interior`, or its compiled version."""

    progress: float
    length: float
    growth: float

    def advance(self, most: int, goal: float) -> Advance:
        """It may take more than one step while they are long, the point is not diverging, and
        the progress is above the goal."""

    def candidate(self) -> Candidate: ...

    def ray(self) -> Vector: ...


class InteriorStage(Finishing):
    method = "interior point"

    def __init__(self, steps: Steps, expanded: Expanded, step_cost: float) -> None:
        self.steps, self._expanded, self._cost = steps, expanded, step_cost
        self._untested = self._idle = self._in_vain = 0
        self._error, self._travelled = np.inf, 0.0
        self._in_sight = IN_SIGHT if step_cost > QUICK else 1.0
        self._goal, self._mark = self._in_sight / FIRST_ERROR, 1.0

    def advance(self, most: int = 1) -> Advance:
        if self._idle >= IDLE or self._in_vain >= IN_VAIN or self.steps.growth > LOST:
            return Advance(0, Ending.STALLED)
        steps = self.steps
        taken = steps.advance(max(min(most, UNTESTED - self._untested), 1), self._goal)
        blas_threads.watch()
        self._untested, self._idle = self._untested + taken.iterations, self._idle + 1
        self._travelled += steps.length
        moved = not 0.5 < steps.progress / self._mark < 2
        if moved or self._travelled > LONG_STEP or taken.iterations > 1:
            self._mark, self._idle, self._travelled = steps.progress, 0, 0.0
        return taken

    @property
    def ready(self) -> bool:
        due = UNTESTED / 3 if self._diverging else UNTESTED
        return self.steps.progress <= self._goal or self._untested >= due

    def tested(self, error: float, aim: float) -> None:
        is_due = self.steps.progress * LOST < 1 or self._error <= IN_SIGHT
        in_vain = is_due and not error < self._error / 2
        self._in_vain, self._error = (self._in_vain + 1) * in_vain, min(error, self._error)
        aim = self._in_sight if error > 1 else aim
        self._goal, self._untested = aim * (self.steps.progress + TINY) / (error + TINY), 0

    def candidate(self) -> Candidate:
        try:
            return self._expanded.outward(self.steps.candidate())
        except np.linalg.LinAlgError:
            raise Breakdown from None

    @property
    def _diverging(self) -> bool:
        return self.steps.growth > DIVERGING or self._idle > IDLE / 2 or self._in_vain > 0

    def drift(self) -> Drift | None:
        if not self._diverging:
            return None
        size = self._expanded.original.size
        return Drift(self.steps.ray()[:size], self.candidate().duals)

    def cost(self) -> float:
        return self._cost
