"""What the stopping test says of a point."""

from dataclasses import dataclass

from fdrs_model.engine.program import Candidate
from fdrs_model.linear.arrays import Vector


@dataclass(frozen=True, eq=False)
class Trial:
    """A tested point. The errors are multiples of their tolerances, so at most 1 passes."""

    point: Candidate
    objective: float
    primal: float
    dual: float
    gap: float
    allowed: float  # the tolerance on the objective
    residual: Vector  # the dual residual

    @property
    def error(self) -> float:
        return max(self.primal, self.dual, self.gap)
