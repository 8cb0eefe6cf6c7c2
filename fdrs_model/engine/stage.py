"""What the monitor asks of a way of iterating, and how a run of it can end."""

from enum import Enum, auto
from typing import NamedTuple

from fdrs_model.engine.program import Candidate, Drift
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.linear.deadline import has_time
from fdrs_model.linear.precision import Breakdown
from fdrs_model.linear.threads import blas_threads


class Ending(Enum):
    VERDICT = auto()
    GAVE_WAY = auto()  # something else looks quicker
    STALLED = auto()
    BROKE_DOWN = auto()  # rounding or overflow ended it
    DID_NOT_FIT = auto()  # in memory, or in the time that is left


class Advance(NamedTuple):
    iterations: int
    ending: Ending | None = None  # if no more can be taken


class Stage:
    """One way of iterating on a Program. It defines `step`, or else all of `advance`."""

    name: str  # as `Check.stage` has it
    method = "FDRS"
    settled = False  # its duals are never far behind its point
    overhead = 0.0  # the work that it has done beside its iterations

    def step(self) -> Ending | None:
        """Take one iteration, or say why there is none to take."""
        raise NotImplementedError

    def advance(self, most: int = 1) -> Advance:
        """Take up to `most` iterations: fewer once the point is ready, or the time is up."""
        for taken in range(most):
            try:
                if ending := self.step():
                    return Advance(taken, ending)
            except Breakdown:
                return Advance(taken, Ending.BROKE_DOWN)
            blas_threads.watch()
            if self.ready or not has_time(0):
                return Advance(taken + 1)
        return Advance(most)

    @property
    def ready(self) -> bool:
        """Whether it knows that its point is worth a test."""
        return False

    def candidate(self) -> Candidate:
        """The point of the last iteration."""
        raise NotImplementedError

    def drift(self) -> Drift | None:
        return None

    def steer(self, trial: Trial) -> None:
        """The test has found this of its last candidate."""

    def cost(self) -> float:
        """Rough nanoseconds for an iteration: from sizes, not a clock, so that solves repeat."""
        raise NotImplementedError

    def test_cost(self) -> float:
        """What a test takes, where that is the work of many iterations."""
        return 0.0


class Finishing(Stage):
    """Steps that converge fast, and so can tell when their point is ready."""

    name, settled = "polish", True

    def tested(self, error: float, aim: float) -> None:
        """The test found this error, and the next is wanted once it may find `aim`."""


class Splitting(Stage):
    """FDRS on the lifted route."""

    name = "lifted"

    @property
    def level(self) -> float | None:
        """Of its penalties, which may serve a similar program."""
        raise NotImplementedError

    def keep_factor(self) -> None:
        """Leave it with the engine, for the next solve."""
