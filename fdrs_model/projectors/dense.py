"""Dense Cholesky of the smaller Gram matrix: over the columns if tall, over the rows if wide."""

from contextlib import suppress

import numpy as np

from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Matrix, Vector, multiple_of
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Product, Sum
from fdrs_model.linear.dense import Kronecker
from fdrs_model.linear.memory import memory_budget
from fdrs_model.linear.prices import price
from fdrs_model.linear.selection import Selection
from fdrs_model.projectors.base import Cost, Primal, Saddle, Singular, System, regularization_of

BYTES_PER_CELL = 24  # the Gram matrix, the factor and one temporary
LOST = 1e-13  # a pivot this far below its diagonal entry is mostly rounding
FIRMER = (2e-16, 1e-14, 1e-12, 1e-10)
MOST_QR_CELLS = 2e7


def gram_cost(entries: float, long: int, short: int) -> float:
    dense = price(entries=long * short, flops=long * short**2)
    return min(dense, price(entries=short**2, sparse_products=2 * entries**2 / max(long, 1)))


def map_gram_cost(linear: LinearMap) -> float:
    """Of `linear.gram`, which works on the heavy part of a sum or a product alone."""
    if isinstance(linear, Sum) and linear.bordered is not None:
        return map_gram_cost(linear.bordered[0])
    if isinstance(linear, Product) and isinstance(linear.outer, Selection):
        return map_gram_cost(linear.inner)
    if isinstance(linear, Product) and isinstance(linear.inner, Selection):
        return map_gram_cost(linear.outer)
    if isinstance(linear, Kronecker):
        return linear.count * (
            price(calls=20) + gram_cost(linear.matrix.size, *linear.matrix.shape)
        )
    return gram_cost(linear.entries(), *linear.shape)


def factorized(matrix: Matrix, diagonal: Vector) -> cholesky.Cholesky:
    np.einsum("ii->i", matrix)[:] += diagonal
    try:
        return cholesky.Cholesky(matrix)
    except np.linalg.LinAlgError:
        raise Singular from None


class Tall(Primal):
    name = "dense Cholesky"
    damping = 1e-9

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._grams: dict[int, tuple[Vector, Matrix]] = {}

    def cost(self) -> Cost | None:
        system, n = self.system, self.system.width
        if BYTES_PER_CELL * n**2 > memory_budget() or not all(b.explicit for b in system.blocks):
            return None
        grams = sum(map_gram_cost(b) for b in system.blocks)
        return Cost(grams, cholesky.factor_cost(n), cholesky.solve_cost(n) + self.products(), grams)

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        system, self.weights = self.system, weights
        total = None
        for k, (block, span) in enumerate(system.long_blocks):
            multiple, gram = self._gram(k, block, weights[span])
            if total is None:
                total = multiple * gram
            else:
                total += multiple * gram
        if total is None:
            total = np.zeros((system.width, system.width))
        system.add_rest(total, weights)
        sizes = total.diagonal() + diagonal
        try:
            self._factor = factorized(total, diagonal)
            if not system.silent or (self._factor.lower.diagonal() ** 2 / sizes).min() > LOST:
                return
        except Singular:
            if not self._has_root():
                raise
        if self._has_root():
            live = np.flatnonzero(weights)
            rows = system.all_rows.to_dense()[live] * np.sqrt(weights[live])[:, None]
            self._factor = cholesky.Cholesky.of_root(np.vstack([rows, np.diag(np.sqrt(diagonal))]))

    def _has_root(self) -> bool:
        """Whether QR can take over where the Gram matrix has lost its small eigenvalues."""
        system = self.system
        return not system.forms and (system.height + system.width) * system.width <= MOST_QR_CELLS

    def _gram(self, k: int, block: LinearMap, weights: Vector) -> tuple[float, Matrix]:
        """A change of step only rescales a block's weights, and then its Gram matrix is reused."""
        if k in self._grams and (multiple := multiple_of(weights, self._grams[k][0])) is not None:
            return multiple, self._grams[k][1]
        self._grams = self._grams | {
            k: (weights.copy(), block.gram(weights))
        }  # a copy keeps its own
        return 1.0, self._grams[k][1]

    def inverse(self, rhs: Vector, guess: Vector | None) -> Vector:
        return self._factor.solve(rhs)


class Wide(Saddle):
    """Woodbury's identity around the diagonal."""

    name = "low rank"
    _gram: tuple[Vector, Matrix] | None = None

    def cost(self) -> Cost | None:
        system, m = self.system, self.system.height
        if system.forms or BYTES_PER_CELL * m**2 > memory_budget() or m >= system.width:
            return None
        if not all(block.explicit for block in system.blocks):
            return None
        gram = gram_cost(sum(block.entries() for block in system.blocks), system.width, m)
        products = 2 * sum(block.cost() for block in system.blocks)
        return Cost(gram, cholesky.factor_cost(m), cholesky.solve_cost(m) + products, 8 * gram)

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        self._inverse, self.regularization = 1 / diagonal, regularization_of(weights)
        multiple = self._inverse[0] / self._gram[0][0] if self._gram else 0.0
        if not self._gram or (np.abs(multiple * self._gram[0] * diagonal - 1) > 1e-14).any():
            self._gram, multiple = (
                (self._inverse, self.system.all_rows.outer_gram(self._inverse)),
                1.0,
            )
        self._factor = factorized(multiple * self._gram[1], self.regularization)

    def _solved(self, excess: Vector) -> Vector:
        return self._factor.solve(excess)

    def multipliers(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        rows, free = self.system.all_rows, self._inverse * rhs
        multipliers = self._solved(rows.apply(free) - target)
        return free - self._inverse * rows.adjoint(multipliers), multipliers


def firmly_factorized(matrix: Matrix, diagonal: Vector) -> cholesky.Cholesky:
    """With the least share of its own diagonal added that covers its rounding."""
    own = np.abs(matrix.diagonal())
    for share in FIRMER[:-1]:
        with suppress(Singular):
            return factorized(matrix.copy(), diagonal + share * own)
    return factorized(matrix, diagonal + FIRMER[-1] * own)
