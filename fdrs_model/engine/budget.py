"""The limits and the record of one solve."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from fdrs_model.engine.settings import Settings
from fdrs_model.linear.arrays import Vector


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
    bound: float | None = None  # in the stage "tree": no whole point has a better objective
    nodes: int = 0

    def value(self, expression: Any) -> Any:
        """A variable, or an expression of the problem's variables, at the point tested.

        It works only while the callback has this check, so that a history holds no points.
        """
        if (evaluate := vars(self).get("_evaluate")) is None:
            raise RuntimeError(
                "check.value works only during the callback that is given the check. "
                "Call it there, and keep the array that it returns."
            )
        return evaluate(expression)

    @contextmanager
    def _valued(self, evaluate: Callable[[Any], Any]) -> Iterator[None]:
        vars(self)["_evaluate"] = evaluate
        try:
            yield
        finally:
            del vars(self)["_evaluate"]

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "_evaluate"}


class Stop(Exception):
    """A limit was reached, or the user asked. The message says which."""


@dataclass
class Budget:
    """It is shared by a solve's stages and subproblems. `observe` gets each check, with the origin
    and the point, and stops the solve by returning True."""

    settings: Settings
    started: float = field(default_factory=time.perf_counter)
    observe: Callable[[Check, Vector | None, Vector | None], bool] | None = None
    ways_back: tuple[Callable[[Any], Any], ...] = ()  # in turn, from x to the user's variables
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

    def absorb(self, other: "Budget") -> None:
        """Count a solve that had limits of its own."""
        self.iterations += other.iterations
        self.first_iteration = self.first_iteration or other.first_iteration
        for stage, count in other.stage_iterations.items():
            self.stage_iterations[stage] = self.stage_iterations.get(stage, 0) + count
            self.stage_seconds[stage] = (
                self.stage_seconds.get(stage, 0.0) + other.stage_seconds[stage]
            )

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

    @contextmanager
    def restoring(self, way_back: Callable[[Any], Any]) -> Iterator[None]:
        """For the solve of a changed problem, whose points an observer may want unchanged."""
        outer, self.ways_back = self.ways_back, (way_back, *self.ways_back)
        try:
            yield
        finally:
            self.ways_back = outer

    def exhausted(self) -> str | None:
        if self.iterations >= self.settings.max_iters:
            return "max_iters"
        limit = self.settings.time_limit
        late = limit is not None and time.perf_counter() - self.started > limit
        return "time_limit" if late else None
