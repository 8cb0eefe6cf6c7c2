"""The subproblem: g + Σ (each proximal term's Moreau envelope) + ½‖x − center‖²_anchor."""

import numpy as np

from fdrs_model.engine.multipliers.direction import Place
from fdrs_model.engine.multipliers.hinges import Hinges
from fdrs_model.engine.multipliers.line_search import minimize_along
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.rows import Rows
from fdrs_model.functions.base import Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.linear.arrays import Vector


class Subproblem:
    def __init__(self, program: Program) -> None:
        self.program, self.rows = program, Rows(program)
        pairs = list(zip(self.rows.terms, self.rows.spans, strict=True))
        self._hinges = Hinges(
            [pair for pair in pairs if is_polyhedral(pair[0].function)], self.rows.size
        )
        self.curved = [pair for pair in pairs if not is_polyhedral(pair[0].function)]

    def begin(self, x: Vector, multipliers: Vector, penalties: Vector, anchor: Vector) -> None:
        self.x = self.center = x
        self.multipliers, self.anchor = multipliers, anchor
        self._penalties, self._steps = penalties, 1 / penalties
        images = self.rows.apply(x) + self.rows.offset
        self._v = images + self._steps * multipliers
        self._hinges.begin(images, multipliers, penalties)
        self._arguments = [term.argument(x) for term in self.program.smooth]
        self._evaluate()

    def _evaluate(self) -> None:
        program = self.program
        self.duals = self._hinges.duals()
        self._points = self._v - self._steps * self.duals
        for term, span in self.curved:
            self._points[span] = term.function.prox(self._v[span], self._steps[span])
            self.duals[span] = self._penalties[span] * (self._v[span] - self._points[span])
        self.gradient = program.separable_gradient(self.x) + self.anchor * (self.x - self.center)
        self._slopes = [
            t.function.gradient(a) for t, a in zip(program.smooth, self._arguments, strict=True)
        ]
        for term, slope in zip(program.smooth, self._slopes, strict=True):
            term.map.add_adjoint(slope, self.gradient)
        self.rows.add_adjoint(self.duals, self.gradient)

    def place(self, barrier: float) -> Place:
        weights = self._hinges.weights(barrier)
        return Place(
            self.gradient,
            self.anchor,
            self._arguments,
            self._v,
            self._points,
            self._penalties,
            weights,
            self.rows.spans,
        )

    def descend(self, direction: Vector) -> float | None:
        """Move to the minimum along the direction, and say how far. None if it is no descent."""
        program, hinges = self.program, self._hinges
        descent = float(self.gradient @ direction)
        if not -np.inf < descent < 0:
            return None
        change = self.rows.apply(direction)
        hinges.aim(change)
        images = [term.map.apply(direction) for term in program.smooth]
        bend, smooth = float((program.ridge + self.anchor) @ direction**2), []
        for term, argument, slope, image in zip(
            program.smooth, self._arguments, self._slopes, images, strict=True
        ):
            if term.function.quadratic:
                bend += max(float(image @ term.function.gradient(image)), 0.0)
            else:
                smooth.append((term.function, argument, slope, image))

        def derivative(t: float) -> float:
            rise = sum(float(d @ (f.gradient(a + t * d) - s)) for f, a, s, d in smooth)
            for term, span in self.curved:
                v = self._v[span] + t * change[span]
                dual = self._penalties[span] * (v - term.function.prox(v, self._steps[span]))
                rise += float(change[span] @ (dual - self.duals[span]))
            return descent + t * bend + hinges.rise(t) + rise

        length = (
            minimize_along(derivative, descent)
            if smooth or self.curved
            else hinges.root(descent, bend)
        )
        hinges.move(length)
        self.x, self._v = self.x + length * direction, self._v + length * change
        self._arguments = [a + length * d for a, d in zip(self._arguments, images, strict=True)]
        self._evaluate()
        return length

    def candidate(self) -> Candidate:
        points, duals = (
            self.rows.by_term(self._hinges.snapped(self._points)),
            self.rows.by_term(self.duals),
        )
        for k, term in enumerate(self.rows.terms):
            function = term.function
            if is_polyhedral(function) and isinstance(function, Separable):  # undo the rounding
                points[k] = np.clip(points[k], *function.interval())
                duals[k] = function.subgradient(points[k], duals[k])
        return Candidate(
            self.x, points, duals, self.rows.blur(self._v, self._points, self._penalties)
        )
