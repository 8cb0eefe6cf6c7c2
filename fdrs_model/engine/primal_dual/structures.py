"""Terms on an operator whose structure, once probing has found it, gives them a prox of x."""

from dataclasses import dataclass, field, replace

import numpy as np

from fdrs_model.functions.base import Function, Reduce
from fdrs_model.functions.quadratic import Square
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price
from fdrs_model.linear.probing import Circulant, gram_structure
from fdrs_model.linear.selection import Selection


@dataclass(frozen=True, eq=False)
class Convolved(Function):
    """f(x) = ½ xᵀGx + ⟨linear, x⟩ for a periodic convolution G. Its prox is one pair of FFTs."""

    gram: Circulant
    linear: Vector
    _inverses: dict[float, Circulant] = field(default_factory=dict)

    smooth = True

    @property
    def group(self) -> int:
        return self.linear.size

    def tie(self, values: Vector, reduce: Reduce = np.mean) -> Vector:
        return np.broadcast_to(reduce(values), values.shape)

    def prox(self, v: Vector, step: Vector) -> Vector:
        if (length := float(step[0])) not in self._inverses:
            self._inverses.clear()
            inverse = 1 / (1 + length * self.gram.spectrum)
            self._inverses[length] = replace(self.gram, spectrum=inverse)
        return self._inverses[length].apply(v - length * self.linear)

    def prox_cost(self, size: int) -> float:
        return price(calls=20, transformed=size)

    def gradient(self, x: Vector) -> Vector:
        return self.gram.apply(x) + self.linear

    def curvature(self) -> Vector:
        return np.broadcast_to(self.gram.spectrum.max(), self.linear.shape)


def by_gram(term: Term) -> Term | None:
    """A sum of squares as a function of x itself, if its Gram matrix is simple. The two differ by
    a constant, which no iteration needs."""
    if not isinstance(function := term.function, Square) or term.map.explicit:
        return None
    where = Selection(np.flatnonzero(term.map.touched()), None, term.map.shape[1])
    if (gram := gram_structure(term.map, function.weight, where)) is None:
        return None
    linear = where.apply(term.map.adjoint(function.gradient(term.offset)))
    if isinstance(gram, Circulant):
        return Term(Convolved(gram, linear), where, np.zeros(linear.size), term.sources)
    seen = np.flatnonzero(gram)
    return Term(Square(gram[seen]), where.rows(seen), linear[seen] / gram[seen], term.sources)


@dataclass(frozen=True, eq=False)
class ThroughFrame:
    """A layer of a merged prox, for a term whose map has A Aᵀ = tightness · I."""

    term: Term
    tightness: float
    followed: bool = False

    def tie(self, metric: Vector) -> None:
        touched = self.term.map.touched()
        metric[touched] = metric[touched].max()

    def apply(self, x: Vector, steps: Vector) -> None:
        self._moved(x, steps)

    def explain(self, x: Vector, steps: Vector) -> tuple[Vector, Vector]:
        point, move, own = self._moved(x, steps)
        return point, -move / own

    def _moved(self, x: Vector, steps: Vector) -> tuple[Vector, Vector, float]:
        term, own = self.term, self.tightness * steps[self.term.map.touched().argmax()]
        v = term.argument(x)
        move = (point := term.function.prox(v, np.broadcast_to(own, v.shape))) - v
        term.map.add_adjoint(move / self.tightness, x)
        return point, move, own
