"""Conjugate gradients, for maps that have no entries or whose factor would not fit."""

import numpy as np

from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Cost, Primal

# Each solve starts from the last point, so this is relative to how far the iteration moves.
REDUCTION = 1e-2
MOST_STEPS = 200
USUAL_STEPS = 100  # for costs: pessimistic, as an inexact projection also slows the iteration


class ConjugateGradients(Primal):
    name = "conjugate gradients"
    exact = False
    usual_steps = USUAL_STEPS
    most_steps = MOST_STEPS
    last_steps = 0

    def cost(self) -> Cost:
        system = self.system
        product = 2 * sum(block.cost() for block in system.blocks) + price(20, 8 * system.width)
        product += sum(price(streamed=4 * form.matrix.size) for form in system.forms)
        return Cost(0.0, 2 * product, self.usual_steps * product)

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        self.weights, self._diagonal = weights, diagonal
        whole = diagonal + self.system.all_rows.squares_adjoint(weights)
        self._jacobi = 1 / sum((form.diagonal() for form in self.system.forms), whole)

    def _product(self, x: Vector) -> Vector:
        rows, total = self.system.all_rows, self._diagonal * x
        rows.add_adjoint(self.weights * rows.apply(x), total)
        return sum((form.apply(x) for form in self.system.forms), total)

    def inverse(self, rhs: Vector, guess: Vector | None) -> Vector:
        x = np.zeros_like(rhs) if guess is None else guess.copy()
        residual = rhs - self._product(x)
        direction = self._jacobi * residual
        size = residual @ direction
        gained = 0.0
        for count in range(1, self.most_steps + 1):
            heed()
            self.last_steps = count
            image = self._product(direction)
            curvature = direction @ image
            if not curvature > 0:
                break
            length = size / curvature
            x += length * direction
            residual -= length * image
            gain = length * size  # the fall in the error's energy, which the iteration feels
            gained += gain
            scaled = self._jacobi * residual
            size, last = residual @ scaled, size
            if size < 1e-20 * last or (gain < REDUCTION**2 * gained):
                break
            direction = scaled + (size / last) * direction
        return x
