"""Which routes a program can take, and what each should cost."""

from functools import cached_property

import numpy as np

from fdrs_model.engine.forward import USUAL_ITERATIONS, Forward
from fdrs_model.engine.merged_prox import MergedProx
from fdrs_model.engine.prox_merging import merged_prox
from fdrs_model.engine.rows import whole_system
from fdrs_model.linear.arrays import Vector
from fdrs_model.planning.engine_choice import Engines
from fdrs_model.planning.working_sets.rounds import applies
from fdrs_model.projectors.choice import choosing_cost

LIFTED_SHARE = 0.4  # of a projector's usual total: a Hessian in the metric needs fewer iterations
HEAD_START = 3.0  # times what costing the lifted route takes


class Routes:
    def __init__(self, engines: Engines, is_part: bool = False) -> None:
        self.program, self.engines, self.is_part = engines.program, engines, is_part

    @cached_property
    def merged(self) -> MergedProx | None:
        """f as one prox, if the forward route is open."""
        program, curvature = self.program, self.program.ridge
        if program.smooth:
            curvature = curvature + self.engines.main.scaling.coupled_curvature
        return merged_prox(program) if curvature.all() and program.remote_copies is None else None

    @property
    def is_direct(self) -> bool:
        """Whether a single prox solves it."""
        return not self.program.smooth and self.merged is not None

    @property
    def uses_working_sets(self) -> bool:
        """On remote data, each round would cost passes."""
        if (
            self.is_part
            or self.engines.is_quick
            or self.program.is_remote
            or not self.engines.factors
        ):
            return False
        return self.merged is not None and applies(self.program, self.merged)

    def forward(self, x: Vector, stretch: float = 1.0) -> Forward:
        assert self.merged is not None
        return Forward(self.program, self.engines.main.scaling, self.merged, x, stretch)

    def lifted_cost(self) -> float:
        return LIFTED_SHARE * self.engines.for_lifted.lifted_cost()

    @cached_property
    def head_start(self) -> float:
        """What the forward route may spend before the lifted one is even costed."""
        program = self.program
        if not all(term.map.explicit for term in program.smooth) or program.is_remote:
            return 0.0
        return HEAD_START * choosing_cost(whole_system(program))

    def starts_forward(self) -> bool:
        if self.is_direct:
            return True
        if self.engines.is_quick or self.merged is None:
            return False
        cost = USUAL_ITERATIONS * self.forward(np.zeros(self.program.size)).cost()
        return cost < self.head_start or cost < self.lifted_cost()
