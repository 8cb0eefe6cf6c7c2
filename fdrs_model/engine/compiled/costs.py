"""What the compiled core's work should take."""

from dataclasses import dataclass
from typing import Any

from fdrs_model.engine.base import Estimate
from fdrs_model.engine.compiled.scope import is_large
from fdrs_model.engine.interior.barriers.choice import kind_of
from fdrs_model.engine.interior.systems.newton import SOLVES
from fdrs_model.engine.newton_methods import usual_steps
from fdrs_model.engine.program import Program
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.exponential import Entropy, Exp
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.norms import Ball1, SumLargest
from fdrs_model.functions.power import Power
from fdrs_model.functions.second_order import Paraboloid
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.linear.ldl import THREADED
from fdrs_model.linear.prices import BLOCKED_FLOP, ENTRY, price

DRIVER_CALLS = 5  # around each iteration, with its share of the tests
FUSED = 0.5  # the share of NumPy's passes that a compiled barrier takes
FOREIGN_CALLS = 50  # of a prox that is left to NumPy, beyond those that it counts itself
EXPANSION_CALLS = 1000
CORE_CALLS, CORE_PASSES = 3, 400  # for each block in the core, and for each of its entries
WEIGHT_PASSES = 3  # for each weight written out
ROW_PASSES = 13  # for each entry of the rows that they mix
MANY_BLOCKS = 20  # FDRS is slow to bring more than these to agree, so it gets no longer trial
PROX_PASSES: dict[type, float] = {  # over each row, where that is more than a few
    **dict.fromkeys((Ball1, SumLargest, Entropy, Exp, Paraboloid), 50),
    **dict.fromkeys((Power, PSDCone), 200),
    ExponentialCone: 100,
    Epigraph: 500,
}


@dataclass(frozen=True)
class Counts:
    """Of a system and its factor."""

    fits: bool
    size: int  # columns and rows
    scattered: float  # entries of the rows
    blocked: float
    filled: float  # entries of the factor
    scalar_flops: float
    blocked_flops: float

    @property
    def is_threaded(self) -> bool:
        """Whether some product is large enough for BLAS to share out."""
        return self.blocked_flops > THREADED or self.size > THREADED / 100

    def solve_cost(self) -> float:
        entries = 1.5 * self.scattered + self.filled + 10 * self.size
        return price(entries=entries, streamed=2 * self.blocked)

    def factor_cost(self) -> float:
        entries = 2 * (self.scattered + self.filled) + 0.5 * self.blocked + 10 * self.size
        return price(
            entries=entries, scalar_flops=self.scalar_flops, blocked_flops=self.blocked_flops
        )


def iteration_cost(program: Program, core: Any, counts: Counts) -> float:
    total = counts.solve_cost() + price(DRIVER_CALLS, 12 * counts.size)
    for k, term in enumerate(program.proximal):
        if not core.has_prox(k):
            total += price(FOREIGN_CALLS) + term.function.prox_cost(term.size)
        else:
            total += price(entries=PROX_PASSES.get(type(term.function), 0) * term.size)
    return total


def finish_cost(program: Program, core: Any, counts: Counts) -> Estimate:
    setup = price(10 * DRIVER_CALLS)
    step = counts.factor_cost() + SOLVES * counts.solve_cost()
    step += price(2 * DRIVER_CALLS, 40 * counts.size)
    for k, term in enumerate(program.proximal):
        if (kind := kind_of(term.function)) is not None:
            step += price(entries=FUSED * kind.passes * term.size)
        elif not core.has_barrier(k):
            setup += price(EXPANSION_CALLS)
    return Estimate(step, setup + usual_steps(program) * step)


def written_cost(side: Any, columns: Any) -> Any:
    """Of a step on a semidefinite block, whose weights are a dense matrix on its entries."""
    rows = side * (side + 1) / 2
    passes = CORE_PASSES + WEIGHT_PASSES * rows + ROW_PASSES * columns
    return price(CORE_CALLS) + rows * (ENTRY * passes + BLOCKED_FLOP * columns**2)


def with_large_blocks(program: Program, least: Estimate) -> Estimate:
    """The finish's cost, with the weights that the lifted route's system does not show."""
    if not (large := [term for term in program.proximal if is_large(term)]):
        return least
    more = 0.0
    for term in large:
        cone: Any = term.function
        count = term.size // cone.group
        more += count * written_cost(cone.side, min(term.map.entries() / count, program.size))
    cones = [term for term in program.proximal if isinstance(term.function, PSDCone)]
    is_few = sum(term.size // term.function.group for term in cones) <= MANY_BLOCKS
    return Estimate(least.step + more, least.whole + is_few * usual_steps(program) * more)
