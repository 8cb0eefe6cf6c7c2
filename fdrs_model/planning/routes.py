"""Which routes a program can take, and what each should cost."""

from functools import cached_property, partial

import numpy as np

from fdrs_model.engine.balance import Levels, first_levels
from fdrs_model.engine.compiled.judge import CompiledJudge
from fdrs_model.engine.compiled.twin import Twin
from fdrs_model.engine.equilibration import equilibrate
from fdrs_model.engine.finish.finish import Finish, least_cost, usual_steps
from fdrs_model.engine.finish.systems.newton import step_total
from fdrs_model.engine.forward import Forward, gradient_cost
from fdrs_model.engine.merged_prox import MergedProx
from fdrs_model.engine.metric import Metric
from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import Rows, is_diagonal, system_of, whole_system
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.units import Units
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.stopping import Judge
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.memory import memory_limit
from fdrs_model.linear.prices import price
from fdrs_model.planning.projector_choice import (
    SLOW,
    choose_projector,
    choosing_cost,
    total,
    tried,
    without_factor,
)
from fdrs_model.planning.prox_merging import merged_prox
from fdrs_model.planning.reuse import same_matrices
from fdrs_model.planning.twin_choice import TwinChoice, lifted_cost
from fdrs_model.planning.working_sets.rounds import Rounds, applies
from fdrs_model.projectors.base import Projector, System
from fdrs_model.projectors.iterative import ConjugateGradients
from fdrs_model.projectors.sparse import listed_entries

FORWARD_ITERATIONS = 150  # what the forward route usually takes where it does well
LIFTED_SHARE = 0.4  # of a projector's usual total: a Hessian in the metric needs fewer iterations
HEAD_START = 3.0  # times what costing the lifted route takes
BOUNDED_SLOWDOWN = 4.0  # more iterations when a diagonal bound replaces a Hessian


class Plan:
    """The choices for a program. They hold for another that differs only in its vectors."""

    def __init__(
        self, program: Program, units: Units | None = None, earlier: "Plan | None" = None
    ) -> None:
        """`units` are given for a working set, which shares those of the whole program.
        An `earlier` plan is one for other numbers in the same model."""
        self.program = program
        self.memory: float = memory_limit()
        earlier = earlier if earlier and earlier.memory == self.memory else None
        self.twins: TwinChoice = TwinChoice(program, earlier.twins if earlier else None)
        twins = self.twins
        if twins.is_small or (twins.is_possible and self._one_prox is None and twins.needs_factor):
            twins.make(units)
        self.units = units or (self.twin.units if self.twin else equilibrate(program))
        # What earlier solves found:
        self.stretch, self.prefers_lifted = 1.0, False
        self.warm_steps_pay = True  # multiplier steps from the last solution beat interior ones
        self.pairs_pay = True  # steps on pairs of variables did not stall
        self.factors_fit = True  # memory did not run out
        self.rounds = None if units else Rounds(program.size)
        self.inner: Plan | None = None
        self.levels: Levels | None = None
        self.level: float | None = earlier.level if earlier else None  # of the twin's penalties
        self.finishes: int = earlier.finishes if earlier else 0  # the last solves that needed one

    def rebind(self, program: Program) -> bool:
        """Take on a program with the same matrices, if that is what this one is."""
        if not same_matrices(self.program, program) or self.memory != memory_limit():
            return False
        self.program = program
        self.twins.rebind(program, self.units)
        self.__dict__.pop("_one_prox", None)
        if "finish" in vars(self) and not self.finish.rebind(program):
            del self.finish
        return True

    def drop_factors(self) -> None:
        """Free them all, and leave only the routes that need none."""
        self.factors_fit, self.rounds, self.inner = False, None, None
        self.twins.give_up()
        for name in ("metric", "finish", "_iterative"):
            vars(self).pop(name, None)

    @property
    def twin(self) -> Twin | None:
        return self.twins.made

    def lifted_twin(self) -> Twin | None:
        """The twin, if its factor fits and the lifted route is quicker there."""
        twin = self.twins.for_lifted(self.units)
        return None if twin is None or self._iterative is not None else twin

    @cached_property
    def _iterative(self) -> ConjugateGradients | None:
        """Conjugate gradients, if a trial finds them quicker than the twin's factor."""
        if self.twin is None or (factored := total(lifted_cost(self.twin))) < SLOW:
            return None
        whole = (True,) * len(self.program.smooth)
        return tried(whole_system(self.program), partial(self._count_steps, whole), factored)

    def judge(self, settings: Settings) -> Judge | CompiledJudge:
        if self.twin is not None:
            return CompiledJudge(self.twin, settings)
        return Judge(self.program, self.units, settings)

    def is_far(self, x: Vector) -> bool:
        """Whether a start there would swamp the answer in rounding."""
        return (self.twin.core if self.twin else Scales(self.program, self.units)).is_far(x)

    def for_part(self, program: Program, units: Units) -> "Plan":
        last = self.inner
        if last is not None and last.rebind(program):
            return last
        self.inner = Plan(program, units, last)
        if last is not None and "metric" in vars(last):
            self.inner.levels = last.metric.levels
        return self.inner

    @cached_property
    def _one_prox(self) -> MergedProx | None:
        return merged_prox(self.program)

    @property
    def merged(self) -> MergedProx | None:
        """f as one prox, if the forward route is open."""
        curved = (self.program.ridge + self.units.coupled_curvature).all()
        is_open = curved and self.program.remote_copies is None
        return self._one_prox if is_open else None

    @property
    def is_direct(self) -> bool:
        """Whether a single prox solves it."""
        return not self.program.smooth and self.merged is not None

    @property
    def is_remote(self) -> bool:
        """Line searches and working sets, which spare work in memory, would each cost passes."""
        return any(isinstance(term.function, RemoteSum) for term in self.program.smooth)

    @property
    def uses_working_sets(self) -> bool:
        return (
            self.rounds is not None
            and not self.twins.is_quick
            and not self.is_remote
            and self.merged is not None
            and applies(self.program, self.merged)
        )

    @cached_property
    def metric(self) -> Metric:
        program = self.program
        known = [getattr(term.function, "lipschitz_known", True) for term in program.smooth]
        whole = tuple(
            k and term.map.explicit for k, term in zip(known, program.smooth, strict=True)
        )
        if not self.factors_fit:
            return Metric(program, self.units, whole, without_factor(system_of(program, whole)))
        diagonal = tuple(
            k and is_diagonal(term) for k, term in zip(known, program.smooth, strict=True)
        )
        in_metric, projector = (
            whole,
            self._iterative
            or choose_projector(
                system_of(program, whole), count_steps=partial(self._count_steps, whole)
            ),
        )
        gradients = BOUNDED_SLOWDOWN * FORWARD_ITERATIONS * gradient_cost(program)
        if diagonal != whole and total(projector.cost()) > gradients + price(calls=5e4):
            lighter = choose_projector(system_of(program, diagonal))
            if BOUNDED_SLOWDOWN * total(lighter.cost()) + gradients < total(projector.cost()):
                in_metric, projector = diagonal, lighter
        return Metric(program, self.units, in_metric, projector, self.levels)

    def _count_steps(self, in_metric: tuple[bool, ...], iterative: ConjugateGradients) -> int:
        """How many steps one projection takes at the first penalties."""
        program, units = self.program, self.units
        levels = first_levels(program, units, exact=True, step=None)
        Metric(program, units, in_metric, iterative).factorize(program, Rows(program), levels)
        iterative.inverse(
            np.random.default_rng(0).standard_normal(program.size) / np.sqrt(units.columns), None
        )
        return iterative.last_steps

    @cached_property
    def finish(self) -> Finish:
        return Finish(self.program, self.units, self._factorizing)

    def _factorizing(self, system: System) -> Projector:
        """The lifted route's own projector, whose analysis is done, if it has these rows."""
        own = self.metric.projector
        if (
            own.exact
            and own.system.blocks == system.blocks
            and len(own.system.forms) == len(system.forms)
        ):
            return own.twin()
        return choose_projector(system, exact=True)

    def finish_cost(self) -> float:
        """What the finish should take in all. Until it is planned, the least that it could."""
        if not self.factors_fit:
            return np.inf
        if "finish" in vars(self):
            return usual_steps(self.program) * self.finish.step_cost
        program, projector = self.program, self.metric.projector
        if projector.exact and all(self.metric.in_metric):
            system = step_total(projector.cost())
        else:
            entries = listed_entries(whole_system(program))
            system = min(price(listed=entries), cholesky.factor_cost(program.size))
        return usual_steps(program) * (least_cost(program) + system)

    def forward(self, x: np.ndarray) -> Forward:
        assert self.merged is not None
        return Forward(self.program, self.units, self.merged, x, self.stretch)

    def lifted_cost(self) -> float:
        """What the lifted route should take in all; infinite if it is no gain on the forward."""
        if (twin := self.lifted_twin()) is not None:
            return LIFTED_SHARE * total(lifted_cost(twin))
        metric = self.metric
        if self.program.smooth and not any(metric.in_metric):
            return np.inf
        return LIFTED_SHARE * total(metric.projector.cost()) + 40 * price(
            40, 30 * self.program.size
        )

    @cached_property
    def head_start(self) -> float:
        """What the forward route may spend before the lifted one is even costed."""
        program = self.program
        if not all(term.map.explicit for term in program.smooth) or self.is_remote:
            return 0.0
        return HEAD_START * choosing_cost(whole_system(program))

    def starts_forward(self) -> bool:
        if self.prefers_lifted:
            return False
        if self.is_direct:
            return True
        if self.twins.is_quick or self.merged is None:
            return False
        cost = FORWARD_ITERATIONS * self.forward(np.zeros(self.program.size)).cost()
        return cost < self.head_start or cost < self.lifted_cost()
