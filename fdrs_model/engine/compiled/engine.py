"""The engine in the compiled core, which holds a copy of the program's numbers."""

from functools import cached_property
from typing import Any

import numpy as np

from fdrs_model.core import native
from fdrs_model.engine.base import Estimate, Projection
from fdrs_model.engine.compiled.costs import Counts, finish_cost, iteration_cost, with_large_blocks
from fdrs_model.engine.compiled.stages import CompiledInterior, CompiledLifted
from fdrs_model.engine.compiled.tuning import tune
from fdrs_model.engine.equilibration import scaled_by
from fdrs_model.engine.interior.chains import room_for_states
from fdrs_model.engine.interior.expanded import Expanded
from fdrs_model.engine.interior.expansion import rule_for
from fdrs_model.engine.interior.stage import InteriorStage
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.norms import SumLargest
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.memory import most_entries
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Cost
from fdrs_model.projectors.choice import is_in_time, total

QUICK_FACTOR = price(calls=3000)  # with a dearer one, even a small program has its routes weighed

tune()


class CompiledEngine:
    def __init__(
        self, program: Program, scaling: Scaling | None = None, orderings: Any = None
    ) -> None:
        """`orderings` are an earlier engine's. Those of the same patterns are not made again."""
        self.program, self.orderings = program, orderings or native.Analyses(most_entries())
        entries = sum(term.map.entries() for term in program.smooth + program.proximal)
        self.core = native.Program(program, entries, self.orderings, scaling)
        self._scaling = scaling
        self._expanded: CompiledEngine | None = None

    @property
    def scaling(self) -> Scaling:
        self._scaling = self._scaling or Scaling(*self.core.scaling())
        return self._scaling

    def update(self, program: Program) -> bool:
        fits, rescaled = self.core.update(self.program, program)
        self.program, self._scaling = program, None if rescaled else self._scaling
        return fits

    def judge(self, settings: Settings) -> "CompiledJudge":
        return CompiledJudge(self, settings)

    def is_far(self, x: Vector) -> bool:
        return self.core.is_far(x)

    def capped_costs(self) -> Vector | None:
        if not self.core.has_prohibitive_costs():
            return None
        return Scales(self.program, self.scaling).capped_costs()

    @cached_property
    def counts(self) -> Counts:
        """Of the lifted route's system, which this orders. No update changes them."""
        return Counts(*self.core.counts())

    @cached_property
    def _lifted(self) -> Cost:
        iteration = iteration_cost(self.program, self.core, self.counts)
        return Cost(0.0, self.counts.factor_cost(), iteration)

    @property
    def is_quick(self) -> bool:
        return self.counts.fits and self._lifted.factor <= QUICK_FACTOR

    def lifted(self, start: Candidate, settings: Settings, level: float | None) -> CompiledLifted:
        return CompiledLifted(self.core, start, level, self.counts, self._lifted)

    def lifted_cost(self) -> float:
        fits = self.is_quick or (self.counts.fits and is_in_time(self._lifted))
        return total(self._lifted) if fits else np.inf

    def projection(self) -> Projection:
        return Projection("LDL, in the compiled core", (True,) * len(self.program.smooth))

    def interior(self, start: Candidate, rescaled: bool = False) -> InteriorStage | None:
        terms = self.program.proximal
        rules = [None if isinstance(t.function, SumLargest) else rule_for(t) for t in terms]
        expanded = Expanded(
            self.program, rules, self.scaling if any(rules) else None, self.core.prox
        )
        inner = self._holding(expanded.program)
        start = expanded.inward(start, inner.core.prox)
        if rescaled:
            scaling = scaled_by(inner.program, inner.scaling, start.x)
            inner = CompiledEngine(inner.program, scaling, self.orderings)
        if not inner.core.has_barriers():
            return None
        steps = CompiledInterior(inner.core, start, room_for_states(inner.program))
        return InteriorStage(steps, expanded, self.finish_cost().step)

    def _holding(self, program: Program) -> "CompiledEngine":
        if program is self.program:
            return self
        kept, self._expanded = self._expanded, None
        if kept is None or not kept.update(program):
            kept = CompiledEngine(program, None, self.orderings)
        self._expanded = kept
        return kept

    def multipliers(self, start: Candidate, level: float | None) -> None:
        """They are written once, in NumPy."""

    @cached_property
    def _finish(self) -> Estimate:
        if not self.counts.fits:
            return Estimate(np.inf, np.inf)
        return finish_cost(self.program, self.core, self.counts)

    def least_finish_cost(self) -> float:
        return self._finish.whole

    def finish_cost(self) -> Estimate:
        return with_large_blocks(self.program, self._finish)


class CompiledJudge:
    """The stopping test of `verdicts/stopping.py`."""

    def __init__(self, engine: CompiledEngine, settings: Settings) -> None:
        self.program, self.settings, self._engine = engine.program, settings, engine
        self._core = native.Judge(engine.core, settings.eps_abs, settings.eps_rel)

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.program, self._engine.scaling)

    def test(self, candidate: Candidate, settled: bool = True) -> Trial:
        point, *errors = self._core.test(candidate, settled)
        return Trial(Candidate(*point), *errors)
