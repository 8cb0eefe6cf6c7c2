"""The polish: a proximal method of multipliers, each subproblem solved by semismooth Newton.

It uses the same proxes and the same linear system as the lifted route. For a piecewise-quadratic
model it ends exactly once the active pieces are known, which FDRS has mostly found by then.
"""

import numpy as np

from fdrs_model.engine.forward import gradient_cost
from fdrs_model.engine.line_search import minimize_along
from fdrs_model.engine.newton import Newton
from fdrs_model.engine.program import Candidate, Drift, Program
from fdrs_model.engine.rows import Rows
from fdrs_model.engine.units import Units
from fdrs_model.linear.arrays import TINY, Vector, joined, largest
from fdrs_model.subspaces.metric.base import Singular

FIRST_PENALTY = 10.0  # over the lifted route's
EQUALITY = 1e3  # an equality is always active, so a large penalty costs it no Newton steps
GROWTH = 10.0
MOST_PENALTY = 1e10
FIRST_DAMPING = 1e-4
LEAST_DAMPING = 1e-10
SUFFICIENT = 0.25  # a row whose residual does not fall to this share gets a larger penalty
INEXACT = 0.1  # a subproblem is solved once its gradient is this small beside the multipliers' move
MOST_INNER = 40


class Polish:
    name = "polish"

    def __init__(
        self, program: Program, units: Units, newton: Newton, start: Candidate, level: float
    ) -> None:
        self.program, self.units, self.newton, self.rows = program, units, newton, Rows(program)
        self._level = level
        self._base = level * joined(units.rows)
        self._penalties = FIRST_PENALTY * self._base * np.where(self.rows.pinned, EQUALITY, 1.0)
        self._damping, self._least_damping = FIRST_DAMPING, LEAST_DAMPING
        self._last_residual: Vector | None = None
        self._drift: Drift | None = None
        self.ready = False  # a subproblem has just been solved, so the point is worth a test
        self._begin(start.x, joined(start.duals))

    def _begin(self, x: Vector, duals: Vector) -> None:
        """Set up the subproblem around x and these multipliers."""
        self._x = self._center = x
        self._multipliers, self._steps, self._inner = duals, 1 / self._penalties, 0
        self._anchor = self._damping * (
            self._level / self.units.columns + 1e-4 * self.units.coupled_curvature
        )
        self._v = self.rows.apply(x) + self.rows.offset + self._steps * duals
        self._arguments = [term.argument(x) for term in self.program.smooth]
        self._evaluate()

    def _evaluate(self) -> None:
        program = self.program
        self._points = self.rows.prox(self._v, self._steps, np.empty(self._v.size))
        self._duals = self._penalties * (self._v - self._points)
        gradient = program.separable_gradient(self._x) + self._anchor * (self._x - self._center)
        self._slopes = [
            t.function.gradient(a) for t, a in zip(program.smooth, self._arguments, strict=True)
        ]
        for term, slope in zip(program.smooth, self._slopes, strict=True):
            term.map.add_adjoint(slope, gradient)
        self.rows.add_adjoint(self._duals, gradient)
        self._gradient = gradient

    def advance(self) -> None:
        if self.ready:
            self._next_subproblem()
        try:
            direction = self.newton.direction(
                self._gradient,
                self._anchor,
                self._arguments,
                self._v,
                self._points,
                self._penalties,
            )
            progress = self._move(direction)
        except Singular:
            progress = None
        self._inner += 1
        if progress is None:  # rounding has overcome the factorization
            self._least_damping = self._damping = 100 * self._damping
            if self._damping > 1e6:
                raise FloatingPointError
            self._begin(self._x, self._multipliers)
            return
        error = self._gradient**2 @ self.units.columns
        moved = self._level * (self._duals - self._multipliers) ** 2 @ (1 / self._base)
        moved += (self._anchor * (self._x - self._center)) ** 2 @ self.units.columns
        self.ready = not progress or error <= INEXACT**2 * moved or self._inner >= MOST_INNER

    def _move(self, direction: Vector) -> bool | None:
        """Minimize along the direction. False if that changes nothing, None if it is no descent."""
        program, rows = self.program, self.rows
        descent = float(self._gradient @ direction)
        if not descent < 0:
            return False if not self._gradient.any() else None
        change = rows.apply(direction)
        images = [term.map.apply(direction) for term in program.smooth]
        bend, curved = float((program.ridge + self._anchor) @ direction**2), []
        for term, argument, slope, image in zip(
            program.smooth, self._arguments, self._slopes, images, strict=True
        ):
            if term.function.quadratic:
                bend += float(image @ term.function.gradient(image))
            else:
                curved.append((term.function, argument, slope, image))
        pull, before, points = self._penalties * change, self._v - self._points, np.empty(rows.size)

        def derivative(t: float) -> float:
            v = self._v + t * change
            v -= rows.prox(v, self._steps, points)
            v -= before
            rise = sum(float(d @ (f.gradient(a + t * d) - s)) for f, a, s, d in curved)
            return descent + t * bend + float(pull @ v) + rise

        length = minimize_along(derivative, descent)
        last = self._x
        self._x, self._v = last + length * direction, self._v + length * change
        self._arguments = [a + length * d for a, d in zip(self._arguments, images, strict=True)]
        self._evaluate()
        return bool((np.abs(self._x - last) > 1e-15 * np.abs(last)).any())

    def _next_subproblem(self) -> None:
        residual = np.abs(self._duals - self._multipliers) * self._steps * np.sqrt(self._base)
        slow = residual > (0.0 if self._last_residual is None else SUFFICIENT * self._last_residual)
        growth = np.where(
            slow, np.maximum(GROWTH * residual / (largest(residual) + TINY), 1.0), 1.0
        )
        growth = joined(
            [
                t.function.tie(g, np.max)
                for t, g in zip(self.rows.terms, self.rows.by_term(growth), strict=True)
            ]
        )
        self._penalties = np.minimum(self._penalties * growth, MOST_PENALTY * self._base)
        self._damping = max(self._damping / GROWTH, self._least_damping)
        self._last_residual = residual
        self._begin(self._x, self._duals)

    def candidate(self) -> Candidate:
        return Candidate(self._x, self.rows.by_term(self._points), self.rows.by_term(self._duals))

    def drift(self) -> Drift:
        return Drift(self._x - self._center, self.rows.by_term(self._duals - self._multipliers))

    def cost(self) -> float:
        return step_cost(self.program, self.newton)


def step_cost(program: Program, newton: Newton) -> float:
    products = sum(
        3 * term.map.cost() + 6 * term.function.prox_cost(term.size) + 30.0 * term.size + 4e4
        for term in program.proximal
    )
    return 1e5 + newton.cost() + 2 * gradient_cost(program) + products
