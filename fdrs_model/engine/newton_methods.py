"""Interior-point steps and the method of multipliers, which share one Newton system."""

import numpy as np

from fdrs_model.engine.equilibration import equilibrate, scaled_by
from fdrs_model.engine.interior.barriers.choice import CORNER_CALLS, CORNER_PASSES, kind_of
from fdrs_model.engine.interior.barriers.corners import has_corners
from fdrs_model.engine.interior.expanded import Expanded
from fdrs_model.engine.interior.expansion import rule_for
from fdrs_model.engine.interior.layout import Layout
from fdrs_model.engine.interior.stage import InteriorStage
from fdrs_model.engine.interior.steps import Interior
from fdrs_model.engine.interior.systems.by_projector import Choose
from fdrs_model.engine.interior.systems.newton import Newton
from fdrs_model.engine.multipliers.differences import LARGEST_GROUP
from fdrs_model.engine.multipliers.method import Multipliers
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.base import Separable
from fdrs_model.functions.custom import Custom
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.quadratic import Huber, QuadForm
from fdrs_model.functions.spectral import (
    LambdaMax,
    NegLogDet,
    NuclearBall,
    NuclearNorm,
    PSDCone,
    SpectralNorm,
)
from fdrs_model.functions.term import Term
from fdrs_model.linear import cholesky
from fdrs_model.linear.prices import price

USUAL_STEPS, SMOOTH_STEPS = 16, 9  # the latter where no row but a plain variable has a corner
SPECTRAL = (PSDCone, NegLogDet, LambdaMax, NuclearBall, NuclearNorm, SpectralNorm)
ITERATIVE = 100  # proxes of a spectral function, which a step by conjugate gradients costs at least
EMBEDDED = 1.3  # some steps solve once more


def has_barriers(program: Program) -> bool:
    """All have but the user's own atoms that are known by their prox."""
    functions = (term.function for term in program.proximal)
    return not any(isinstance(f.inner if isinstance(f, Epigraph) else f, Custom) for f in functions)


def is_separable(program: Program) -> bool:
    return all(isinstance(term.function, Separable) for term in program.proximal)


def is_nearly_smooth(program: Program) -> bool:
    """Huber's corners are soft, and Newton's method crosses many in a step."""
    soft = any(isinstance(term.function, Huber) for term in program.smooth)
    return soft and all(t.selection and is_polyhedral(t.function) for t in program.proximal)


def usual_steps(program: Program) -> int:
    """Finding the active corners takes most of them, unless only plain variables have any."""
    coupled = [t for t in program.proximal if not (t.selection or t.is_equality)]
    smooth = all(
        isinstance(t.function, Separable) and not is_polyhedral(t.function) for t in coupled
    )
    curved = program.smooth or not all(is_polyhedral(t.function) for t in program.proximal)
    return SMOOTH_STEPS if smooth and curved else USUAL_STEPS


def barrier_cost(program: Program) -> float:
    """Of a step, less its linear system."""
    total = price(CORNER_CALLS + 60, 20 * program.size)
    for term in program.smooth + program.proximal:
        function, kind = term.function, kind_of(term.function)
        total += 4 * term.map.cost() + price(
            entries=CORNER_PASSES * term.size * has_corners(function)
        )
        if isinstance(function, QuadForm):
            total += function.gradient_cost(term.size)
        elif kind is not None:
            total += price(kind.calls, kind.passes * term.size)
        elif not has_corners(function):  # it is expanded, or differenced
            total += price(300) + 10 * function.prox_cost(term.size)
    return EMBEDDED * total


def _least_block_cost(program: Program, term: Term) -> float:
    """A semidefinite block fills a matrix as large as itself, the columns, or the other rows."""
    side = term.function.group
    if isinstance(term.function, PSDCone | NegLogDet):
        rows = sum(t.size for t in program.smooth + program.proximal if t is not term)
        others = rows + int(np.count_nonzero(program.ridge))
        side = min(side, program.size, others if term.selection else side)
    return min(cholesky.factor_cost(side), ITERATIVE * term.function.prox_cost(term.size))


def least_cost(program: Program) -> float:
    """A step costs at least this, known without analysing its matrix."""
    differenced = [t for t in program.smooth if isinstance(t.function, Custom)]
    differenced += [] if has_barriers(program) else program.proximal
    if any(term.function.group > LARGEST_GROUP for term in differenced):
        return np.inf
    blocks = [term for term in program.proximal if isinstance(term.function, SPECTRAL)]
    return barrier_cost(program) + sum(_least_block_cost(program, term) for term in blocks)


class NewtonMethods:
    """It holds for another program with the same matrices: see `rebind`."""

    def __init__(self, program: Program, scaling: Scaling, choose: Choose) -> None:
        self.scaling, self._choose = scaling, choose
        self.interior = has_barriers(program)
        self._take(program)
        self.newton = Newton(self.layout, choose)
        self.step_cost = barrier_cost(self.layout.program) + self.newton.cost()

    def _take(self, program: Program) -> None:
        rules = [rule_for(term) if self.interior else None for term in program.proximal]
        self.program, self.expanded = program, Expanded(program, rules, self.scaling)
        self.layout = Layout(self.expanded.program, by_prox=not self.interior)

    def rebind(self, program: Program) -> bool:
        """False where an expansion has put the program's numbers into the matrices."""
        if self.expanded.program is not self.program:
            return False
        self._take(program)
        return self.expanded.program is program

    @property
    def has_multipliers(self) -> bool:
        """Whether the multiplier steps apply."""
        return not self.interior or is_separable(self.program)

    def multiplier_steps(self, start: Candidate, level: float) -> Multipliers:
        return Multipliers(self.layout, self.newton, self.scaling, start, level, self.step_cost)

    def interior_steps(self, start: Candidate, rescaled: bool = False) -> InteriorStage:
        """With `rescaled`, each variable's unit is its size at the start."""
        program, start, scaling = self.layout.program, self.expanded.inward(start), self.scaling
        if program is not self.program:
            scaling = equilibrate(program)
        if rescaled:
            scaling = scaled_by(program, scaling, start.x)
        steps = Interior(self.layout, self.newton, scaling, start)
        return InteriorStage(steps, self.expanded, self.step_cost)
