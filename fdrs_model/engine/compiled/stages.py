"""The lifted route and the interior-point steps, in the compiled core."""

import math
from typing import Any

from fdrs_model.core import native
from fdrs_model.engine.compiled.costs import Counts
from fdrs_model.engine.lifted import DEAR, LATE_REVISION
from fdrs_model.engine.program import Candidate, Drift
from fdrs_model.engine.stage import Advance, Ending, Splitting
from fdrs_model.linear.threads import blas_threads
from fdrs_model.projectors.base import Cost

MEMORIES = {10_000: 10, 200_000: 5, math.inf: 2}  # Anderson's steps, up to so many rows and columns
WORTH_KEEPING = 4  # solves, which a factor must cost


def history_for(counts: Counts) -> int:
    """Out of the cache, a longer one costs more time than its iterations save."""
    return next(memory for size, memory in MEMORIES.items() if counts.size <= size)


class CompiledLifted(Splitting):
    def __init__(
        self, program: Any, start: Candidate, level: float | None, counts: Counts, cost: Cost
    ) -> None:
        revision = LATE_REVISION if level or cost.factor > DEAR else 1
        self.core = native.Lifted(program, start, level or 0.0, history_for(counts), revision)
        self._counts, self._cost = counts, cost
        if counts.is_threaded:
            blas_threads.hold_scipy()

    def advance(self, most: int = 1) -> Advance:
        taken, broke_down, factorizations = self.core.advance(most)
        self.overhead = max(factorizations - 1, 0) * self._cost.factor
        blas_threads.watch()
        return Advance(taken, Ending.BROKE_DOWN if broke_down else None)

    @property
    def level(self) -> float:
        return self.core.level

    def keep_factor(self) -> None:
        """If a new one takes longer than to tell whether this still holds."""
        if self._cost.factor > WORTH_KEEPING * self._counts.solve_cost():
            self.core.leave_factor()

    def candidate(self) -> Candidate:
        return Candidate(*self.core.candidate())

    def drift(self) -> Drift:
        return Drift(*self.core.drift())

    def cost(self) -> float:
        return self._cost.solve


class CompiledInterior:
    progress = length = growth = 1.0

    def __init__(self, program: Any, start: Candidate, room: float) -> None:
        self.core = native.Interior(program, start, room)
        self.ray = self.core.ray
        if Counts(*self.core.counts()).is_threaded:
            blas_threads.hold_scipy()

    def advance(self, most: int, goal: float) -> Advance:
        taken, broke_down, self.progress, self.length, self.growth = self.core.advance(most, goal)
        return Advance(taken, Ending.BROKE_DOWN if broke_down else None)

    def candidate(self) -> Candidate:
        return Candidate(*self.core.candidate())
