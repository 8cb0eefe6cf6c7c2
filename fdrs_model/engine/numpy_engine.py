"""The engine that works on the data where they lie, and takes every program."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from fdrs_model.engine.balance import first_levels
from fdrs_model.engine.base import Estimate, Projection
from fdrs_model.engine.equilibration import equilibrate
from fdrs_model.engine.forward import USUAL_ITERATIONS, gradient_cost
from fdrs_model.engine.interior.systems.newton import step_total
from fdrs_model.engine.lifted import Lifted
from fdrs_model.engine.metric import Metric
from fdrs_model.engine.newton_methods import NewtonMethods, least_cost, usual_steps
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.reuse import same_matrices
from fdrs_model.engine.rows import Rows, is_diagonal, pinned_rows, system_of, whole_system
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.stage import Finishing, Splitting
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.stopping import Judge
from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Projector, System
from fdrs_model.projectors.choice import choose_projector, total, tried, without_factor
from fdrs_model.projectors.iterative import ConjugateGradients
from fdrs_model.projectors.sparse import listed_entries

BOUNDED_SLOWDOWN = 4.0  # more iterations when a diagonal bound replaces a Hessian


class NumPyEngine:
    def __init__(
        self, program: Program, scaling: Scaling | None = None, factors: bool = True
    ) -> None:
        """With no `factors`, as when memory has run out, it projects by conjugate gradients."""
        self.program, self.scaling, self._factors = (
            program,
            scaling or equilibrate(program),
            factors,
        )
        self._iterative: ConjugateGradients | None = None

    def update(self, program: Program) -> bool:
        if not same_matrices(self.program, program):
            return False
        repinned = not np.array_equal(pinned_rows(self.program), pinned_rows(program))
        self.program = program
        if repinned and "metric" in vars(self):
            self.metric.levels = None  # the penalties change, but the ordering holds
        if "newton_methods" in vars(self) and not self.newton_methods.rebind(program):
            del self.newton_methods
        return True

    def judge(self, settings: Settings) -> Judge:
        return Judge(self.program, self.scaling, settings)

    def is_far(self, x: Vector) -> bool:
        return Scales(self.program, self.scaling).is_far(x)

    def capped_costs(self) -> Vector | None:
        return Scales(self.program, self.scaling).capped_costs()

    def lifted(self, start: Candidate, settings: Settings, level: float | None) -> Splitting:
        program, copies = self.program, self.program.remote_copies
        remote: Any = None if copies is None else program.smooth[copies].function
        route = Lifted if remote is None else remote.route()
        return route(program, self.metric, start, settings.step, settings.relaxation, level)

    def lifted_cost(self) -> float:
        if self.program.smooth and not any(self.metric.in_metric):
            return np.inf
        return total(self.metric.projector.cost()) + 100 * price(40, 30 * self.program.size)

    def projection(self) -> Projection:
        projector = self.metric.projector
        return Projection(projector.name, self.metric.in_metric, projector.exact)

    def iterates_within(self, rival: float) -> bool:
        """Whether a trial finds conjugate gradients quicker. If so, it will project by them."""
        whole = (True,) * len(self.program.smooth)
        count_steps = partial(self._count_steps, whole)
        self._iterative = tried(whole_system(self.program), count_steps, rival)
        return self._iterative is not None

    @cached_property
    def metric(self) -> Metric:
        program, terms = self.program, self.program.smooth
        known = [getattr(term.function, "lipschitz_known", True) for term in terms]
        whole = tuple(k and term.map.explicit for k, term in zip(known, terms, strict=True))
        if not self._factors:
            return Metric(program, self.scaling, whole, without_factor(system_of(program, whole)))
        diagonal = tuple(k and is_diagonal(term) for k, term in zip(known, terms, strict=True))
        projector = self._iterative or choose_projector(
            system_of(program, whole), count_steps=partial(self._count_steps, whole)
        )
        gradients = BOUNDED_SLOWDOWN * USUAL_ITERATIONS * gradient_cost(program)
        if diagonal != whole and total(projector.cost()) > gradients + price(calls=5e4):
            lighter = choose_projector(system_of(program, diagonal))
            if BOUNDED_SLOWDOWN * total(lighter.cost()) + gradients < total(projector.cost()):
                return Metric(program, self.scaling, diagonal, lighter)
        return Metric(program, self.scaling, whole, projector)

    def _count_steps(self, in_metric: tuple[bool, ...], iterative: ConjugateGradients) -> int:
        """How many steps one projection takes at the first penalties."""
        program, scaling = self.program, self.scaling
        levels = first_levels(program, scaling, exact=True, step=None)
        Metric(program, scaling, in_metric, iterative).factorize(program, Rows(program), levels)
        rhs = np.random.default_rng(0).standard_normal(program.size) / np.sqrt(scaling.columns)
        iterative.inverse(rhs, None)
        return iterative.last_steps

    @cached_property
    def newton_methods(self) -> NewtonMethods:
        return NewtonMethods(self.program, self.scaling, self._factorizing)

    def _factorizing(self, system: System) -> Projector:
        """The lifted route's own projector, whose analysis is done, if it has these rows."""
        own = self.metric.projector if "metric" in vars(self) else None
        same = own and (own.system.blocks, len(own.system.forms)) == (
            system.blocks,
            len(system.forms),
        )
        if own and own.exact and same:
            return own.copy()
        return choose_projector(system, exact=True)

    def interior(self, start: Candidate, rescaled: bool = False) -> Finishing | None:
        return (
            self.newton_methods.interior_steps(start, rescaled)
            if self.newton_methods.interior
            else None
        )

    def multipliers(self, start: Candidate, level: float | None) -> Finishing | None:
        return (
            self.newton_methods.multiplier_steps(start, level or 1.0)
            if self.newton_methods.has_multipliers
            else None
        )

    def least_finish_cost(self) -> float:
        program = self.program
        if not self._factors or program.is_remote:
            return np.inf
        if "newton_methods" in vars(self):
            return self.finish_cost().whole
        if self.metric.projector.exact and all(self.metric.in_metric):
            system = step_total(self.metric.projector.cost())
        else:
            entries = listed_entries(whole_system(program))
            system = min(price(listed=entries), cholesky.factor_cost(program.size))
        return usual_steps(program) * (least_cost(program) + system)

    def finish_cost(self) -> Estimate:
        try:
            step = self.newton_methods.step_cost
        except MemoryError:
            step = np.inf
        return Estimate(step, usual_steps(self.program) * step)
