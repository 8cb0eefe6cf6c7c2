"""Newton directions for the polish."""

from typing import Protocol

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import Rows, is_diagonal
from fdrs_model.functions.base import Separable
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.linear.arrays import Vector, joined
from fdrs_model.subspaces.metric.base import Projector

REFINEMENTS = 3
ACCURATE = 1e-6  # the residual of the Newton system, relative to the gradient


class Newton(Protocol):
    def direction(
        self,
        gradient: Vector,
        damping: Vector,
        arguments: list[Vector],
        v: Vector,
        points: Vector,
        penalties: Vector,
    ) -> Vector:
        """For smooth terms at `arguments`, and proxes that took v to `points`."""

    def cost(self) -> float: ...


def is_separable(program: Program) -> bool:
    return all(
        isinstance(t.function, Separable | QuadForm) for t in program.smooth + program.proximal
    )


class SeparableNewton:
    """With separable functions the Hessian is the projector's matrix, under other weights."""

    def __init__(self, program: Program, projector: Projector, columns: Vector) -> None:
        self.program, self.projector, self.rows = program, projector, Rows(program)
        self._columns = columns

    def cost(self) -> float:
        cost = self.projector.cost()
        assert cost is not None
        smooth = any(not term.function.quadratic for term in self.program.smooth)
        return cost.factor + 2 * cost.solve + (cost.setup if smooth else cost.setup / 8)

    def direction(
        self,
        gradient: Vector,
        damping: Vector,
        arguments: list[Vector],
        v: Vector,
        points: Vector,
        penalties: Vector,
    ) -> Vector:
        rows, system = self.rows, self.projector.system
        duals, stiffness = penalties * (v - points), np.empty(rows.size)
        for term, span in zip(rows.terms, rows.spans, strict=True):
            assert isinstance(term.function, Separable)
            stiffness[span] = term.function.stiffness(points[span], duals[span])
        active = 1 / (1 / penalties + 1 / stiffness)
        diagonal = self.program.ridge + damping + rows.direct.squares_adjoint(active[: rows.split])
        parts = [active[rows.split :]]
        for term, argument in zip(self.program.smooth, arguments, strict=True):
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
