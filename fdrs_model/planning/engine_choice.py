"""Which engine does what for a program. A large program's are made when they are first needed."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from fdrs_model.engine.base import Engine
from fdrs_model.engine.compiled.engine import CompiledEngine
from fdrs_model.engine.compiled.scope import compiled_entries
from fdrs_model.engine.numpy_engine import NumPyEngine
from fdrs_model.engine.program import Program
from fdrs_model.engine.prox_merging import merged_prox
from fdrs_model.engine.rows import whole_system
from fdrs_model.engine.scaling import Scaling
from fdrs_model.linear.memory import memory_limit, most_entries
from fdrs_model.linear.prices import price
from fdrs_model.planning.block_costs import finishes_in_numpy, stays_in_numpy
from fdrs_model.planning.grids import is_too_wide
from fdrs_model.projectors.choice import SLOW, total
from fdrs_model.projectors.dense import Wide
from fdrs_model.projectors.diagonal import Consensus
from fdrs_model.projectors.disjoint import Disjoint
from fdrs_model.projectors.sparse import listed_entries

SMALL = 40_000  # entries, up to which copying them to the core takes less than deciding on it
MOST_LISTED = 5_000_000  # the core holds a copy of the data
MOST_DENSE = 300_000  # entries of dense matrices, beyond which BLAS leaves the core no gain
WIDE_MARGIN = 4.0  # times the least that a sparse factor costs, which few rows stay below
TRANSCENDENTAL = 25  # passes, from which a prox is mostly logarithms and exponentials


class Engines:
    def __init__(
        self,
        program: Program,
        scaling: Scaling | None = None,
        earlier: "Engines | None" = None,
        factors: bool = True,
    ) -> None:
        """The `earlier` ones' orderings are kept. With no `factors`, none makes any."""
        self.program, self._scaling, self.factors = program, scaling, factors
        self._memory: float = memory_limit()
        alike = earlier and earlier._memory == self._memory
        self._orderings: Any = earlier._orderings if earlier and alike else None
        self.compiled: CompiledEngine | None = None
        entries, dense = compiled_entries(program)
        if entries < np.inf and stays_in_numpy(program):
            entries = np.inf
        self.is_too_wide = is_too_wide(program)
        self._is_small = factors and entries <= SMALL and not self.is_too_wide
        self._may_compile = self._is_small or (
            factors and entries <= min(MOST_LISTED, most_entries()) and dense <= MOST_DENSE
        )
        at_once = self._may_compile and not self.is_too_wide
        if self._is_small or (at_once and merged_prox(program) is None and self._needs_factor):
            self._compile()

    def _compile(self) -> CompiledEngine | None:
        if self.compiled is None and self._may_compile:
            scaling = self.general.scaling if "general" in vars(self) else self._scaling
            self._may_compile = False
            with suppress(MemoryError):  # NumPy works on the data where they lie
                self.compiled = CompiledEngine(self.program, scaling, self._orderings)
                self._orderings = self.compiled.orderings
        return self.compiled

    @cached_property
    def general(self) -> NumPyEngine:
        """The one that takes every program and every option."""
        scaling = self.compiled.scaling if self.compiled else self._scaling
        return NumPyEngine(self.program, scaling, self.factors)

    @property
    def main(self) -> Engine:
        """The one that scales the program and tests its points."""
        return self.compiled or self.general

    @property
    def is_outdated(self) -> bool:
        """Whether they were chosen for another amount of memory."""
        return self._memory != memory_limit()

    def update(self, program: Program) -> bool:
        """Take another program's numbers in place. If they cannot, they are of no further use."""
        if not self.factors or self.is_outdated or not self.main.update(program):
            return False
        self.program, self._scaling = program, None
        if self.compiled and "general" in vars(self) and not self.general.update(program):
            for name in ("general", "for_lifted", "for_finish"):
                vars(self).pop(name, None)
        return True

    @property
    def is_quick(self) -> bool:
        """Whether the lifted route is so quick that no other is worth a thought."""
        return self._is_small and self.compiled is not None and self.compiled.is_quick

    @cached_property
    def for_lifted(self) -> Engine:
        """The core, unless a trial finds conjugate gradients quicker than its dear factor."""
        wanted = self._is_small or ((self.compiled or self._may_compile) and self._needs_factor)
        if not wanted or (compiled := self._compile()) is None:
            return self.general
        cost = compiled.lifted_cost()
        return self.general if cost >= SLOW and self.general.iterates_within(cost) else compiled

    def factored_cost(self) -> float:
        """Of the lifted route, if it projects exactly."""
        engine = self.compiled or self.for_lifted
        return engine.lifted_cost() if engine.projection().is_exact else np.inf

    @cached_property
    def for_finish(self) -> Engine:
        """A finish needs a factor even where the lifted route does not."""
        if finishes_in_numpy(self.program):
            return self.general
        wanted = self._is_small or ((self.compiled or self._may_compile) and not self._is_for_numpy)
        compiled = self._compile() if wanted else None
        return compiled if compiled and compiled.counts.fits else self.general

    @cached_property
    def _needs_factor(self) -> bool:
        """Whether the lifted route has no quicker projector than a sparse factor."""
        system = whole_system(self.program)
        closed = any(kind(system).cost() is not None for kind in (Consensus, Disjoint))
        return not closed and not self._is_for_numpy

    @cached_property
    def _is_for_numpy(self) -> bool:
        """With few rows the factor is a small part, and NumPy's logarithms are the quicker."""
        program, system = self.program, whole_system(self.program)
        proxes = sum(
            t.function.prox_cost(t.size) for t in program.proximal if t.function.group == 1
        )
        few_rows = total(Wide(system).cost()) < WIDE_MARGIN * price(listed=listed_entries(system))
        return few_rows and proxes > price(entries=TRANSCENDENTAL * program.size)
