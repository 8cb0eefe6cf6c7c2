"""The limits and the record of one solve."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from fdrs_model.engine.settings import Settings


@dataclass(frozen=True)
class Check:
    """One test of the iterate. Each residual is relative, and passes at `tolerance` or below."""

    iteration: int
    seconds: float
    stage: str
    objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    tolerance: float
    method: str = "FDRS"  # or, in the stage "polish", the method that finishes


class Stop(Exception):
    """A limit was reached, or the user asked. The message says which."""


@dataclass
class Budget:
    """It is shared by a solve's stages and subproblems."""

    settings: Settings
    started: float = field(default_factory=time.perf_counter)
    observe: Callable[[Check], bool] | None = None  # True stops the solve
    iterations: int = 0
    first_iteration: float | None = None  # when it began
    history: list[Check] = field(default_factory=list)
    stage_iterations: dict[str, int] = field(default_factory=dict)
    stage_seconds: dict[str, float] = field(default_factory=dict)

    def spend(self, stage: str, iterations: int, since: float) -> None:
        self.iterations += iterations
        self.first_iteration = self.first_iteration or since
        if iterations:
            seconds = time.perf_counter() - since
            self.stage_iterations[stage] = self.stage_iterations.get(stage, 0) + iterations
            self.stage_seconds[stage] = self.stage_seconds.get(stage, 0.0) + seconds

    @contextmanager
    def limited(self, iterations: float, **options: Any) -> Iterator[None]:
        """For a subproblem, which gets so many more at most."""
        whole = self.settings
        most = int(min(whole.max_iters, self.iterations + iterations))
        self.settings = replace(whole, max_iters=most, **options)
        try:
            yield
        finally:
            self.settings = whole

    def exhausted(self) -> str | None:
        if self.iterations >= self.settings.max_iters:
            return "max_iters"
        limit = self.settings.time_limit
        late = limit is not None and time.perf_counter() - self.started > limit
        return "time_limit" if late else None
