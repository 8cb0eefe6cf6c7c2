"""Newton directions for models whose functions are all separable."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import Rows, is_diagonal
from fdrs_model.functions.base import Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, joined
from fdrs_model.projectors.base import Projector
from fdrs_model.projectors.dense import Tall

REFINEMENTS = 3
ACCURATE = 1e-6  # the residual of the Newton system, relative to the gradient
KEPT_ROWS = 4  # for each column of a tall matrix, beyond those on a corner


@dataclass(frozen=True, eq=False)
class Place:
    """Where the Hessian is wanted."""

    gradient: Vector
    damping: Vector
    arguments: list[Vector]  # of the smooth terms
    v: Vector  # of the proxes
    points: Vector  # their results
    penalties: Vector
    weights: Vector  # the Hessian of the polyhedral rows' envelope
    curved: list[tuple[Term, slice]]  # the other proximal terms


class Newton(Protocol):
    def direction(self, place: Place) -> Vector: ...

    def cost(self) -> float: ...

    def rebind(self, program: Program) -> None:
        """Take on a program with the same matrices."""


def is_separable(program: Program) -> bool:
    return all(
        isinstance(t.function, Separable | QuadForm) for t in program.smooth + program.proximal
    )


def envelope_weights(function: Separable, place: Place, span: slice) -> Vector:
    points, penalties = place.points[span], place.penalties[span]
    return 1 / (
        1 / penalties + 1 / function.stiffness(points, penalties * (place.v[span] - points))
    )


class SeparableNewton:
    """The Hessian is the projector's matrix, under other weights."""

    def __init__(self, program: Program, projector: Projector, columns: Vector) -> None:
        self.program, self.projector, self.rows = program, projector, Rows(program)
        self._columns = columns
        self._polyhedral = all(
            is_polyhedral(t.function) for t in program.proximal if not t.selection
        )

    def rebind(self, program: Program) -> None:
        self.program = program

    def cost(self) -> float:
        cost = self.projector.cost()
        assert cost is not None
        smooth = not self._polyhedral or any(
            not term.function.quadratic for term in self.program.smooth
        )
        return cost.factor + 2 * cost.solve + (cost.gram if smooth else cost.gram / 8)

    def _thinned(self, weights: Vector, penalties: Vector) -> Vector:
        """A tall Gram matrix costs by the row, so those far from any corner are left out."""
        kept = int(KEPT_ROWS * self.program.size)
        if not isinstance(self.projector, Tall) or weights.size <= 2 * kept or not self._polyhedral:
            return weights
        shares = weights / penalties
        kept = min(kept + int(np.count_nonzero(shares > 0.5)), shares.size)
        return weights * (shares >= np.partition(shares, -kept)[-kept])

    def direction(self, place: Place) -> Vector:
        rows, system, active = self.rows, self.projector.system, place.weights
        gradient, damping = place.gradient, place.damping
        for term, span in place.curved:
            assert isinstance(term.function, Separable)
            active[span] = envelope_weights(term.function, place, span)
        diagonal = self.program.ridge + damping + rows.direct.squares_adjoint(active[: rows.split])
        parts = [self._thinned(active[rows.split :], place.penalties[rows.split :])]
        for term, argument in zip(self.program.smooth, place.arguments, strict=True):
            if is_diagonal(term):
                diagonal += term.map.squares_adjoint(term.function.hessian(argument))
            elif not isinstance(term.function, QuadForm):
                parts.append(term.function.hessian(argument))
        weights = joined(parts)
        self.projector.factorize(diagonal, weights)
        direction = self.projector.solve(-gradient, None, None)[0]
        size, best = gradient**2 @ self._columns, (np.inf, direction)
        for _ in range(REFINEMENTS):
            residual = -gradient - diagonal * direction
            system.all_rows.add_adjoint(-weights * system.all_rows.apply(direction), residual)
            for form in system.forms:
                residual -= form.apply(direction)
            error = residual**2 @ self._columns
            if not error < best[0]:
                return best[1]
            if error <= ACCURATE**2 * size:
                break
            best = error, direction
            direction = direction + self.projector.solve(residual, None, None)[0]
        return direction
