"""The forward step of the primal-dual route, for smooth terms with no cheap prox."""

import numpy as np

from fdrs_model.engine.equilibration import term_curvature
from fdrs_model.engine.forward import MARGIN, STILL
from fdrs_model.engine.metric import stretch
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector

MOST_GROWTH = 1e3  # of the bound at once, as a step that overflows shows no curvature


class Gradients:
    """`bound` is a diagonal above the Hessian. It is an estimate, so every step checks it."""

    def __init__(self, terms: list[Term]) -> None:
        self.terms, diagonals = terms, [term_curvature(term) for term in terms]
        pairs = zip(terms, diagonals, strict=True)
        self.bound: Vector = np.sum([stretch(term, own) * own for term, own in pairs], axis=0)
        self._steps, self.is_stale = np.zeros(self.bound.size), False
        self._last: tuple[Vector, Vector] | None = None

    def _at(self, x: Vector) -> Vector:
        total = np.zeros(x.size)
        for term in self.terms:
            term.map.add_adjoint(term.function.gradient(term.argument(x)), total)
        return total

    def descend(self, x_h: Vector) -> Vector:
        gradient = self._at(x_h)
        if self._last is not None:
            move = x_h - self._last[0]
            length, bend = (self.bound * move) @ move, move @ (gradient - self._last[1])
            if bend > length > STILL * ((self.bound * x_h) @ x_h):
                self.bound = self.bound * min(MARGIN * bend / length, MOST_GROWTH)
                self.is_stale = True
        self._last = x_h, gradient
        return x_h - self._steps * gradient

    def rescale(self, x: Vector, metric: Vector) -> None:
        """x rests a gradient step away from the solution, so it moves when the steps change."""
        gradient = self._at(x) if self._last is None else self._last[1]
        x += (self._steps - 1 / metric) * gradient
        self._steps, self.is_stale = 1 / metric, False
