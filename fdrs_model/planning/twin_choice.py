"""Whether a program runs in the compiled core."""

from functools import cached_property
from typing import Any

from fdrs_model.engine.compiled.costs import counts_of, iteration_cost
from fdrs_model.engine.compiled.twin import Twin, twin_entries
from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import pinned_rows, whole_system
from fdrs_model.engine.units import Units
from fdrs_model.linear.memory import most_entries
from fdrs_model.linear.prices import price
from fdrs_model.planning.projector_choice import is_in_time, total
from fdrs_model.projectors.base import Cost
from fdrs_model.projectors.dense import Wide
from fdrs_model.projectors.diagonal import Consensus
from fdrs_model.projectors.disjoint import Disjoint
from fdrs_model.projectors.grid import Grid
from fdrs_model.projectors.sparse import listed_entries

SMALL = 40_000  # entries, up to which making a twin takes less than deciding on it
MOST_LISTED = 5_000_000  # a twin is a copy of the data
MOST_DENSE = 300_000  # entries of dense matrices, beyond which BLAS leaves the core no gain
WIDE_MARGIN = 4.0  # times the least that a sparse factor costs, which few rows stay below
TRANSCENDENTAL = 25  # passes, from which a prox is mostly logarithms and exponentials
QUICK_FACTOR = price(calls=3000)  # with a dearer one, even a small program has its routes weighed


def lifted_cost(twin: Twin) -> Cost | None:
    """None if its factor would not fit, in memory or in the time left."""
    counts = counts_of(twin)
    cost = Cost(0.0, counts.factor_cost(), iteration_cost(twin, counts))
    return cost if counts.fits and (cost.factor <= QUICK_FACTOR or is_in_time(cost)) else None


class TwinChoice:
    """A large program's twin is made when it is first needed."""

    def __init__(self, program: Program, earlier: "TwinChoice | None") -> None:
        self.program = program
        self.made: Twin | None = None
        self._analyses: Any = earlier._analyses if earlier else None
        entries, dense = twin_entries(program)
        self.is_small = entries <= SMALL
        self.is_possible = self.is_small or (
            entries <= min(MOST_LISTED, most_entries()) and dense <= MOST_DENSE
        )

    def make(self, units: Units | None) -> Twin | None:
        try:
            self.made = Twin(self.program, units, self._analyses)
            self._analyses = self.made.analyses
        except MemoryError:  # NumPy works on the data where they lie
            self.give_up()
        return self.made

    def give_up(self) -> None:
        self.made = self._analyses = None
        self.is_small = self.is_possible = self.is_quick = False

    def rebind(self, program: Program, units: Units) -> None:
        self.program = program
        if self.made is not None:
            self.make(units)

    @cached_property
    def is_quick(self) -> bool:
        """Whether the lifted route is so quick there that no other is worth a thought."""
        counts = counts_of(self.made) if self.is_small and self.made else None
        return counts is not None and counts.fits and counts.factor_cost() <= QUICK_FACTOR

    def for_lifted(self, units: Units) -> Twin | None:
        wanted = self.is_small or (self.is_possible and self.needs_factor)
        return (self.made or self.make(units)) if wanted else None

    def for_finish(self, units: Units) -> Twin | None:
        """The finish needs a factor even where the lifted route does not."""
        wanted = self.is_possible and not self._is_for_numpy
        return (self.made or self.make(units)) if wanted else None

    @cached_property
    def needs_factor(self) -> bool:
        """Whether the lifted route has no quicker projector than a sparse factor."""
        system = whole_system(self.program)
        # A grid's transform takes one penalty for all rows, which is far too soft for equalities.
        kinds = (Consensus, Disjoint) + (Grid,) * (not pinned_rows(self.program).any())
        if any(kind(system).cost() is not None for kind in kinds):
            return False
        return not self._is_for_numpy

    @cached_property
    def _is_for_numpy(self) -> bool:
        """With few rows the factor is a small part, and NumPy's logarithms are the quicker."""
        program, system = self.program, whole_system(self.program)
        proxes = sum(
            t.function.prox_cost(t.size) for t in program.proximal if t.function.group == 1
        )
        few_rows = total(Wide(system).cost()) < WIDE_MARGIN * price(listed=listed_entries(system))
        return few_rows and proxes > price(entries=TRANSCENDENTAL * program.size)
