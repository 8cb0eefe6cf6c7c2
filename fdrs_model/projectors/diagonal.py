"""No row couples two variables: the projection is a weighted average of each one's copies."""

from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Cost, Primal


class Consensus(Primal):
    name = "consensus"

    def cost(self) -> Cost | None:
        return (
            None
            if self.system.blocks or self.system.forms
            else Cost(0, 0, price(0, self.system.width))
        )

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        self.weights, self._inverse = weights, 1 / diagonal

    def inverse(self, rhs: Vector, guess: Vector | None) -> Vector:
        return self._inverse * rhs
