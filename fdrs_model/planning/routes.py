"""Which routes a program can take, what each should cost, and when to move to the next."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fdrs_model.engine.balance import first_levels
from fdrs_model.engine.forward import Forward, gradient_cost
from fdrs_model.engine.lifted import Lifted
from fdrs_model.engine.merged_prox import MergedProx, OnChain
from fdrs_model.engine.metric import Metric
from fdrs_model.engine.monitor import OPTIMAL, Budget, Monitor, Stop
from fdrs_model.engine.polish.blocks import BlockNewton
from fdrs_model.engine.polish.multipliers import Polish, step_cost
from fdrs_model.engine.polish.newton import Newton, SeparableNewton, is_separable
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.rows import Rows, is_diagonal, system_of
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.units import Units
from fdrs_model.planning import working_set
from fdrs_model.planning.projectors import choose_projector, total
from fdrs_model.planning.prox_merging import merged_prox
from fdrs_model.planning.scaling import equilibrate
from fdrs_model.subspaces.metric.base import Projector
from fdrs_model.subspaces.metric.iterative import ConjugateGradients

FORWARD_ITERATIONS = 150  # what the forward route usually takes where it does well
LIFTED_SHARE = 0.4  # of a projector's usual total: a Hessian in the metric needs fewer iterations
NEWTON_STEPS = 20  # what the polish usually takes
BOUNDED_SLOWDOWN = 4.0  # more iterations when a diagonal bound replaces a Hessian


class Plan:
    """The choices for a program. They hold for another that differs only in its vectors."""

    def __init__(self, program: Program, units: Units | None = None) -> None:
        self.program = program
        self.units = units or equilibrate(program)
        self.stretch = 1.0
        self.prefers_lifted = self.too_dense = False  # what earlier solves found

    def rebind(self, program: Program) -> None:
        self.program = program
        self.__dict__.pop("merged", None)

    @cached_property
    def merged(self) -> MergedProx | None:
        """f as one prox, if the forward route is open."""
        curved = (self.program.ridge + self.units.coupled_curvature).all()
        return merged_prox(self.program) if curved else None

    @property
    def is_direct(self) -> bool:
        """Whether a single prox solves it."""
        return self.merged is not None and not self.program.smooth

    @property
    def uses_working_sets(self) -> bool:
        return (
            not self.too_dense
            and self.merged is not None
            and working_set.applies(self.program, self.merged)
        )

    @cached_property
    def metric(self) -> Metric:
        program = self.program
        known = [getattr(term.function, "lipschitz_known", True) for term in program.smooth]
        whole = tuple(
            k and term.map.explicit for k, term in zip(known, program.smooth, strict=True)
        )
        diagonal = tuple(
            k and is_diagonal(term) for k, term in zip(known, program.smooth, strict=True)
        )
        in_metric, projector = (
            whole,
            choose_projector(
                system_of(program, whole), count_steps=partial(self._count_steps, whole)
            ),
        )
        gradients = BOUNDED_SLOWDOWN * FORWARD_ITERATIONS * gradient_cost(program)
        if diagonal != whole and total(projector.cost()) > gradients + 5e7:
            lighter = choose_projector(system_of(program, diagonal))
            if BOUNDED_SLOWDOWN * total(lighter.cost()) + gradients < total(projector.cost()):
                in_metric, projector = diagonal, lighter
        return Metric(program, self.units, in_metric, projector)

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
    def _newton_projector(self) -> Projector | None:
        program, projector = self.program, self.metric.projector
        if not (all(self.metric.in_metric) and projector.exact):
            projector = choose_projector(
                system_of(program, (True,) * len(program.smooth)), exact=True
            )
        return projector.twin() if projector.exact else None

    def newton(self) -> Newton | None:
        if not is_separable(self.program):
            blocks = BlockNewton(self.program)
            return blocks if blocks.cost() < np.inf else None
        if self._newton_projector is None:
            return None
        return SeparableNewton(self.program, self._newton_projector, self.units.columns)

    def forward(self, x: np.ndarray) -> Forward:
        assert self.merged is not None
        return Forward(self.program, self.units, self.merged, x, self.stretch)

    def lifted_cost(self) -> float:
        """What the lifted route should take in all; infinite if it offers the forward one nothing."""
        metric = self.metric
        if self.program.smooth and not any(metric.in_metric):
            return np.inf
        return LIFTED_SHARE * total(metric.projector.cost()) + 40 * (4e4 + 30.0 * self.program.size)

    def starts_forward(self) -> bool:
        if self.merged is None or self.prefers_lifted:
            return False
        if self.is_direct or any(isinstance(layer, OnChain) for layer in self.merged.layers):
            return True
        cost = FORWARD_ITERATIONS * self.forward(np.zeros(self.program.size)).cost()
        return cost < self.lifted_cost()


def iterate(
    plan: Plan,
    monitor: Monitor,
    start: Candidate,
    settings: Settings,
    first: int = 10,
    narrow: bool = True,
) -> None:
    """Run FDRS, and the polish if that promises to finish sooner, until there is a verdict."""
    steered = settings.step is not None or settings.relaxation is not None
    if not steered and narrow and plan.uses_working_sets:
        assert plan.merged is not None
        inner = partial(_solve_part, monitor.budget, settings)
        if working_set.solve_by_working_sets(
            plan.program, plan.units, plan.merged, monitor, start, inner
        ):
            return
        plan.too_dense = True
        start = monitor.last.point if monitor.last else start
    if not steered and plan.starts_forward():
        forward = plan.forward(start.x)
        if plan.is_direct:
            done = monitor.run(forward, 3 * forward.cost(), first=1)
        else:
            patience = min(2 * plan.lifted_cost(), 20 * FORWARD_ITERATIONS * forward.cost())
            done = monitor.run(forward, patience, first)
        plan.stretch = forward.stretch
        if done:
            return
        plan.prefers_lifted = not plan.is_direct
        start = monitor.best.point if monitor.best and monitor.best.error < np.inf else start
    _lifted_and_polish(plan, monitor, start, settings, first)


def _solve_part(
    budget: Budget,
    settings: Settings,
    program: Program,
    units: Units,
    start: Candidate,
    looseness: float,
) -> Candidate | None:
    settings = replace(
        settings, eps_abs=looseness * settings.eps_abs, eps_rel=looseness * settings.eps_rel
    )
    monitor = Monitor(program, units, settings, budget, recorded=False)
    iterate(Plan(program, units), monitor, start, settings, narrow=False)
    return monitor.best.point if monitor.verdict == OPTIMAL and monitor.best else None


def _lifted_and_polish(
    plan: Plan, monitor: Monitor, start: Candidate, settings: Settings, first: int
) -> None:
    program = plan.program
    lifted = Lifted(program, plan.metric, start, settings.step, settings.relaxation)
    if monitor.run(lifted, 12 * lifted.cost(), first):  # too soon to plan a polish
        return
    newton = plan.newton() if settings.polish else None
    if newton is None:
        monitor.run(lifted)
    else:
        # Each gets its turn with growing patience, so neither can hold up the other for long.
        patience, polish = NEWTON_STEPS * step_cost(program, newton), None
        while np.isfinite(lifted.z).all() and not monitor.run(lifted, patience):
            assert monitor.last is not None and plan.metric.levels is not None
            polish = polish or Polish(
                program, plan.units, newton, monitor.last.point, plan.metric.levels.level
            )
            if monitor.run(polish, 40 * patience, eager=False):
                return
            polish = None if monitor.broke_down else polish
            patience *= 4
    if monitor.verdict is None:
        raise Stop("rounding")
