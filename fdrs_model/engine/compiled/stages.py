"""The lifted route and the interior steps, by their twins."""

from fdrs_model.core import native
from fdrs_model.engine.compiled.costs import Counts, counts_of, iteration_cost
from fdrs_model.engine.compiled.twin import Twin
from fdrs_model.engine.finish.expanded import Expanded
from fdrs_model.engine.finish.expansion import rule_for
from fdrs_model.engine.finish.interior_stage import InteriorStage
from fdrs_model.engine.lifted import DEAR, LATE_REVISION
from fdrs_model.engine.program import Candidate, Drift
from fdrs_model.functions.norms import SumLargest
from fdrs_model.linear.threads import blas_threads

MEMORY = 10  # of Anderson's steps; half as many once they leave the cache
WORTH_KEEPING = 4  # solves, which a factor must cost
CACHED = 10_000  # rows and columns


class CompiledLifted:
    name = "lifted"

    def __init__(self, twin: Twin, start: Candidate, level: float | None, certifies: bool) -> None:
        """`level` is the penalty that served a similar program. Unless it `certifies`, it leaves
        the search for a certificate to the finish, as one search costs dozens of iterations."""
        self.counts = counts_of(twin)
        memory = MEMORY if self.counts.size <= CACHED else MEMORY // 2
        self.core = core = native.Lifted(twin.core, start, level or 0.0, memory)
        self.advance, self._certifies = core.advance, certifies
        self._cost, self._factor_cost = iteration_cost(twin, self.counts), self.counts.factor_cost()
        core.revise_from(LATE_REVISION if level or self._factor_cost > DEAR else 1)
        if self.counts.is_threaded:
            blas_threads.hold_scipy()

    @property
    def overhead(self) -> float:
        return max(self.core.factorizations - 1, 0) * self._factor_cost

    def leave_factor(self) -> None:
        """For the next solve, if that takes longer than to tell whether it still holds."""
        if self._factor_cost > WORTH_KEEPING * self.counts.solve_cost():
            self.core.leave_factor()

    def candidate(self) -> Candidate:
        return Candidate(*self.core.candidate())

    def drift(self) -> Drift | None:
        return Drift(*self.core.drift()) if self._certifies else None

    def cost(self) -> float:
        return self._cost


class CompiledInterior:
    progress = length = growth = 1.0

    def __init__(self, twin: Twin, start: Candidate) -> None:
        self.core = native.Interior(twin.core, start)
        self.ray = self.core.ray
        if Counts(*self.core.counts()).is_threaded:
            blas_threads.hold_scipy()

    def advance(self) -> None:
        self.progress, self.length, self.growth = self.core.advance()

    def candidate(self) -> Candidate:
        return Candidate(*self.core.candidate())


def interior_steps(twin: Twin, start: Candidate) -> InteriorStage | None:
    """None if some function has no barrier, even when expanded."""
    terms = twin.program.proximal
    rules = [None if isinstance(term.function, SumLargest) else rule_for(term) for term in terms]
    expanded, inner = Expanded(twin.program, rules, twin.core.prox), twin
    if expanded.program is not twin.program:
        inner = Twin(expanded.program, None, twin.analyses)
    if not all(map(inner.core.has_barrier, range(len(inner.program.proximal)))):
        return None
    return InteriorStage(CompiledInterior(inner, expanded.inward(start)), expanded, twin.units)
