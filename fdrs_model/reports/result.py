"""What a solve leaves in `problem.solver_stats.extra_stats`."""

from dataclasses import dataclass
from typing import Any

from fdrs_model.engine.monitor import Check


@dataclass(frozen=True, eq=False)
class Result:
    """The residuals are relative, and `optimal` means that all three are within `tolerance`."""

    status: str
    primal_residual: float
    dual_residual: float
    gap: float
    tolerance: float
    iterations: int  # of all stages
    stage_iterations: dict[str, int]
    seconds: dict[str, float]  # where the time went
    history: list[Check]
    splitting: Any
