"""Which routes a program can take, and what each should cost."""

from functools import cached_property

import numpy as np

from fdrs_model.engine.forward import USUAL_ITERATIONS, Forward
from fdrs_model.engine.merged_prox import MergedProx
from fdrs_model.engine.primal_dual import stage as primal_dual
from fdrs_model.engine.primal_dual.parts import Parts, parts_of
from fdrs_model.engine.program import Candidate
from fdrs_model.engine.prox_merging import merged_prox
from fdrs_model.engine.rows import whole_system
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price
from fdrs_model.planning.engine_choice import Engines
from fdrs_model.planning.grids import SMALLEST
from fdrs_model.planning.working_sets.rounds import applies
from fdrs_model.projectors.choice import choosing_cost
from fdrs_model.projectors.sparse import listed_entries

LIFTED_SHARE = 0.4  # of a projector's usual total: a Hessian in the metric needs fewer iterations
HEAD_START = 3.0  # times what costing the lifted route takes

GRID_FINISH = 20.0  # times the least that a sparse factor costs, which a finish takes on a grid
WORTH = 4.0  # a factor may cost so many usual primal-dual runs, as it also serves the finish
PATIENT = 50  # times its usual iterations: conjugate gradients are all that is left after them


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
        if self.engines.is_too_wide and self.parts.found:  # which only the primal-dual route uses
            return False
        cost = USUAL_ITERATIONS * self.forward(np.zeros(self.program.size)).cost()
        return cost < self.head_start or cost < self.lifted_cost()

    @cached_property
    def parts(self) -> Parts:
        return parts_of(self.program)

    def primal_dual(self, start: Candidate) -> primal_dual.PrimalDual:
        return primal_dual.PrimalDual(self.program, self.engines.main.scaling, self.parts, start)

    @cached_property
    def primal_dual_rival(self) -> float:
        """What a route with a factor would cost; zero if that is the quicker."""
        program, engines = self.program, self.engines
        if engines.is_quick or program.is_remote or self.is_direct:
            return 0.0
        step = primal_dual.iteration_cost(program.smooth + program.proximal)
        usual = primal_dual.USUAL_ITERATIONS * step
        if engines.is_too_wide or not engines.factors:
            entries = listed_entries(whole_system(program)) if engines.factors else np.inf
            rival = GRID_FINISH * price(listed=entries)
        elif program.size < SMALLEST or (rival := engines.factored_cost()) < WORTH * usual:
            return 0.0
        return min(rival, PATIENT * usual)
