"""What the schedule asks of an engine. One is in NumPy, and one is compiled."""

from typing import NamedTuple, Protocol

from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.stage import Finishing, Splitting
from fdrs_model.engine.verdicts.trial import Test
from fdrs_model.linear.arrays import Vector


class Estimate(NamedTuple):
    """Rough nanoseconds, from sizes. Infinite for what does not fit."""

    step: float
    whole: float


class Projection(NamedTuple):
    """How the lifted route projects on V."""

    name: str
    in_metric: tuple[bool, ...]  # which smooth terms' Hessians it takes in
    is_exact: bool = True


class Engine(Protocol):
    """It holds one program's orderings and factors."""

    program: Program

    @property
    def scaling(self) -> Scaling: ...

    def update(self, program: Program) -> bool:
        """Take another program's numbers in place. If it cannot, it is of no further use."""

    def judge(self, settings: Settings) -> Test: ...

    def is_far(self, x: Vector) -> bool:
        """Whether a start there would swamp the answer in rounding."""

    def capped_costs(self) -> Vector | None:
        """See `Scales.capped_costs`."""

    def lifted(self, start: Candidate, settings: Settings, level: float | None) -> Splitting:
        """`level` is the penalty that served a similar program."""

    def lifted_cost(self) -> float:
        """What a usual run takes; infinite if it is no gain on the forward route."""

    def projection(self) -> Projection: ...

    def interior(self, start: Candidate, rescaled: bool = False) -> Finishing | None:
        """Interior-point steps, if every function has a barrier. If `rescaled`, each variable's
        unit is its size at the start."""

    def multipliers(self, start: Candidate, level: float | None) -> Finishing | None:
        """The method of multipliers, if it applies."""

    def least_finish_cost(self) -> float:
        """Of either, known with no more analysis than the lifted route has done."""

    def finish_cost(self) -> Estimate: ...
