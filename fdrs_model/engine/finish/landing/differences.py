"""Newton directions for models with cones, norms and other functions of groups of entries.

Each group's Hessian comes from differences of its prox or gradient, so no function needs code for
it. That takes a prox for each entry of a group, which the planner weighs like any other cost.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from fdrs_model.engine.finish.newton import Place, envelope_weights
from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import Rows
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import TINY, Matrix, Vector
from fdrs_model.linear.fill import estimate_fill
from fdrs_model.linear.prices import FLOP, SCALAR_FLOP
from fdrs_model.projectors.base import Singular

LARGEST_GROUP = 1500
MOST_CELLS = 2e7  # of the maps and the groups' Hessians, as they are stored here
ALWAYS_DENSE = 4e4  # cells of a map for which dense products beat SciPy's overhead
DENSE_SIDE = 400  # a Hessian this small is factorized dense whatever its pattern
TILED = 5000  # entries for which one call on many copies beats a call for each
NEAR = 1e-3  # of the distance to the set: far enough for rounding, too near to cross its boundary
LEAST_MOVE = 1e-9  # of the group's size


def _is_grouped(term: Term) -> bool:
    return not isinstance(term.function, Separable | QuadForm)


def _jacobians(
    function: Function, at: Callable[[Function, Vector, int], Vector], v: Vector, moves: Matrix
) -> Matrix:
    """J[g, i, j], the change of entry i of group g for a move of moves[g, j] in its entry j."""
    count, size = moves.shape
    shifted = np.tile(v.reshape(count, size), (size + 1, 1, 1))
    shifted[np.arange(size), :, np.arange(size)] += moves.T
    if shifted.size <= TILED and function.family() != id(function):  # it can be batched
        images = at(function.batched([function] * (size + 1)), shifted.ravel(), size + 1)
    else:
        images = np.concatenate([at(function, copy.ravel(), 1) for copy in shifted])
    images = images.reshape(shifted.shape)
    return (images[:-1] - images[-1]).transpose(1, 2, 0)


def _semidefinite(blocks: Matrix, most: float) -> Matrix:
    values, vectors = np.linalg.eigh(np.nan_to_num(blocks + blocks.transpose(0, 2, 1)) / 2)
    return (vectors * np.clip(values, 0.0, most)[:, None, :]) @ vectors.transpose(0, 2, 1)


def _envelope_blocks(function: Function, v: Vector, points: Vector, penalties: Vector) -> Matrix:
    roots = function.grouped(np.sqrt(penalties))
    away, size = (np.linalg.norm(roots * function.grouped(a), axis=1) for a in (v - points, v))
    move = np.maximum(NEAR * np.minimum(away, NEAR * size), LEAST_MOVE * size) + np.sqrt(TINY)

    def excess(f: Function, u: Vector, copies: int) -> Vector:
        return u - f.prox(u, np.tile(1 / penalties, copies))

    unit = (
        _jacobians(function, excess, v, move[:, None] / roots) * (roots / move[:, None])[:, :, None]
    )
    return _semidefinite(unit, 1.0) * roots[:, :, None] * roots[:, None, :]


def _smooth_blocks(function: Function, x: Vector) -> Matrix:
    move = np.full(function.grouped(x).shape, 1e-6 * (1 + np.abs(x).mean()))
    return _semidefinite(
        _jacobians(function, lambda f, u, _: f.gradient(u), x, move) / move[0, 0], np.inf
    )


def _between(matrix: Any, weights: Any) -> Any:
    """Aᵀ W A, where W is a diagonal, a stack of blocks, or a matrix."""
    if weights.ndim == 3 and not sp.issparse(matrix):
        return matrix.T @ (weights @ matrix.reshape(*weights.shape[:2], -1)).reshape(matrix.shape)
    if weights.ndim == 3:
        weights = sp.bsr_array(
            (weights, np.arange(len(weights)), np.arange(len(weights) + 1))
        ).tocsr()
    return matrix.T @ (matrix * weights[:, None] if weights.ndim == 1 else weights @ matrix)


class BlockNewton:
    def __init__(self, program: Program) -> None:
        self.rebind(program)

    def rebind(self, program: Program) -> None:
        self.program, self.rows = program, Rows(program)
        self._terms = program.smooth + program.proximal

    def _is_dense(self, term: Term) -> bool:
        cells = term.size * self.program.size
        return cells <= ALWAYS_DENSE or cells <= 5 * term.map.entries()

    @cached_property
    def _matrices(self) -> list[Any]:
        return [t.map.to_dense() if self._is_dense(t) else t.map.to_sparse() for t in self._terms]

    @cached_property
    def _factor_costs(self) -> tuple[float, float]:
        """Dense, and sparse."""
        n = self.program.size
        dense = cholesky.factor_cost(n) if n**2 <= MOST_CELLS else np.inf
        if n <= DENSE_SIDE or any(
            self._is_dense(t) and t.map.entries() > n * 20 for t in self._terms
        ):
            return dense, np.inf
        pattern = sp.csr_array(sp.eye_array(n))
        for term in self._terms:
            size, function = term.function.group, term.function
            if isinstance(function, QuadForm):
                ones = abs(sp.csr_array(function.matrix))
            else:
                ones = np.ones((term.size // size, size, size))
            pattern = pattern + _between(abs(term.map.to_sparse()), ones)
        fill = estimate_fill(pattern)
        return dense, SCALAR_FLOP * fill.flops + 300.0 * pattern.nnz if fill.fits else np.inf

    def cost(self) -> float:
        return least + min(self._factor_costs) if (least := self.least_cost()) < np.inf else least

    def least_cost(self) -> float:
        """That of forming the Hessian; infinite where it cannot be."""
        total, n = 0.0, self.program.size
        for term in self._terms:
            size = term.function.group if _is_grouped(term) else 1
            if (
                not term.map.explicit
                or size > LARGEST_GROUP
                or size * term.size + term.map.entries() > MOST_CELLS
            ):
                return np.inf
            if size > 1:
                total += (
                    size * term.function.prox_cost(term.size)
                    + term.size * size * (200.0 + 0.1 * size)
                    + 2e5
                )
            spread = size * term.map.entries() ** 2 / term.size
            total += (
                2 * FLOP * term.size * n * (n + size) if self._is_dense(term) else 4e5 + 10 * spread
            )
        return total

    def _weights(self, place: Place) -> list[Any]:
        weights = [
            _smooth_blocks(term.function, x) if _is_grouped(term) else term.function.hessian(x)
            for term, x in zip(self.program.smooth, place.arguments, strict=True)
        ]
        for term, span in zip(self.rows.terms, self.rows.spans, strict=True):
            if is_polyhedral(term.function):
                weights.append(place.weights[span])
            elif isinstance(term.function, Separable):
                weights.append(envelope_weights(term.function, place, span))
            else:
                weights.append(
                    _envelope_blocks(
                        term.function, place.v[span], place.points[span], place.penalties[span]
                    )
                )
        return weights

    def direction(self, place: Place) -> Vector:
        parts = [_between(*pair) for pair in zip(self._matrices, self._weights(place), strict=True)]
        diagonal = self.program.ridge + place.damping
        try:
            if self._factor_costs[0] <= self._factor_costs[1]:
                hessian = sum(
                    (part.toarray() if sp.issparse(part) else part for part in parts),
                    np.diag(diagonal),
                )
                hessian.flat[:: diagonal.size + 1] *= 1 + 1e-14
                return cholesky.Cholesky(hessian).solve(-place.gradient)
            hessian = sum(map(sp.csc_array, parts), sp.csc_array(sp.diags_array(diagonal)))
            return qdldl.Solver(hessian).solve(-place.gradient)
        except (np.linalg.LinAlgError, RuntimeError):
            raise Singular from None
