"""What the stopping test says of a point."""

from dataclasses import dataclass, field
from typing import Protocol

from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.linear.arrays import Vector


@dataclass(eq=False, slots=True)
class Trial:
    """A tested point. The errors are multiples of their tolerances, so at most 1 passes."""

    point: Candidate
    objective: float
    primal: float
    dual: float
    gap: float
    allowed: float  # the tolerance on the objective
    spread: float  # how far the point is from the data, in scaled units
    level: float  # and how far its largest entry is from the origin
    residual: Vector  # the dual residual
    error: float = field(init=False)

    def __post_init__(self) -> None:
        self.error = max(self.primal, self.dual, self.gap)

    @property
    def bound(self) -> float:
        """Below the optimum, if the dual residual passes."""
        return self.objective - self.gap * self.allowed


class Test(Protocol):
    """The stopping test, in either engine."""

    program: Program
    settings: Settings

    @property
    def scales(self) -> Scales: ...

    def test(self, candidate: Candidate, settled: bool = True) -> Trial: ...
