"""Interior steps as the monitor runs them: when their point is worth a test, and when they stop."""

from typing import Protocol

import numpy as np

from fdrs_model.engine.finish.expanded import Expanded
from fdrs_model.engine.program import Candidate, Drift
from fdrs_model.engine.units import Units
from fdrs_model.linear.arrays import TINY, Vector

IN_SIGHT = 30.0  # a point is tested once its error should be within this many tolerances
UNTESTED = 10  # or after this many steps
DIVERGING = 1e3  # times its first size, from which the point is searched for a certificate
IDLE = 8  # steps that gain less than half, after which the interior steps give up
LONG_STEP = 0.3


class Steps(Protocol):
    """`Interior`, or its compiled twin."""

    progress: float
    length: float
    growth: float

    def advance(self) -> None: ...

    def candidate(self) -> Candidate: ...

    def ray(self) -> Vector: ...


class InteriorStage:
    name, settled = "polish", True

    def __init__(self, steps: Steps, expanded: Expanded, units: Units) -> None:
        self.steps, self._expanded, self._units = steps, expanded, units
        self._count = self._tested = self._idle = 0
        self._error, self._then, self._mark = 1e6, 1.0, 1.0

    def advance(self) -> None:
        if self._idle >= IDLE:
            raise FloatingPointError
        try:
            self.steps.advance()
        except (np.linalg.LinAlgError, ArithmeticError):
            raise FloatingPointError from None
        self._count, self._idle = self._count + 1, self._idle + 1
        if not 0.5 < self.steps.progress / self._mark < 2 or self.steps.length > LONG_STEP:
            self._mark, self._idle = self.steps.progress, 0

    @property
    def ready(self) -> bool:
        due = self._tested + (UNTESTED / 3 if self._diverging else UNTESTED)
        return self.expects(IN_SIGHT) or self._count >= due

    def expects(self, error: float) -> bool:
        return self._error * self.steps.progress / self._then <= error

    def tested(self, error: float) -> None:
        self._error, self._then, self._tested = error, self.steps.progress + TINY, self._count

    def candidate(self) -> Candidate:
        return self._expanded.outward(self.steps.candidate(), self._units)

    @property
    def _diverging(self) -> bool:
        return self.steps.growth > DIVERGING or self._idle > IDLE / 2

    def drift(self) -> Drift | None:
        if not self._diverging:
            return None
        size = self._expanded.original.size
        return Drift(self.steps.ray()[:size], self.candidate().duals)
