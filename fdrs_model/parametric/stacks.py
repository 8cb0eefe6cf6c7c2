"""Arrays with an instance along their first axis, and linear maps applied to each instance."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse

Stack = np.ndarray
Values = dict[Any, Stack]  # by parameter or variable

FULL = 0.1  # the share of entries from which a dense product is the quicker
MOST_CELLS = 4_000_000  # of a map that is spelled out


def flattened(stack: Stack) -> Matrix:
    """Each instance's entries, in Fortran order."""
    return stack.transpose(0, *range(stack.ndim - 1, 0, -1)).reshape(len(stack), -1)


def shaped(rows: Matrix, shape: tuple[int, ...]) -> Stack:
    return rows.reshape(len(rows), *shape[::-1]).transpose(0, *range(len(shape), 0, -1))


def aligned(stack: Stack, ndim: int) -> Stack:
    """With axes added after the first, so that it broadcasts as each instance would."""
    return stack.reshape(len(stack), *(1,) * (ndim + 1 - stack.ndim), *stack.shape[1:])


def side_by_side(parts: list[Matrix], count: int) -> Matrix:
    """A part may have one row for all instances."""
    parts = [np.broadcast_to(part, (count, part.shape[1])) for part in parts]
    return np.concatenate(parts or [np.zeros((count, 0))], axis=1)


def taken(values: Values, which: Any) -> Values:
    return {leaf: stack[which] for leaf, stack in values.items()}


def dots(a: Matrix, b: Matrix) -> Vector:
    return np.einsum("ki,ki->k", a, b)


def lengths(rows: Matrix) -> Vector:
    return np.sqrt(dots(rows, rows))


class Each:
    """A linear map, for each row of a matrix. Results may be views: never write to them."""

    def __init__(self, linear: Any) -> None:
        self.map: LinearMap = Sparse(sp.csr_array(linear)) if sp.issparse(linear) else linear

    @cached_property
    def matrix(self) -> Any:
        """Dense or sparse; None if it is better applied to one instance at a time."""
        linear, cells = self.map, self.map.shape[0] * self.map.shape[1]
        if type(linear) is Dense:
            return linear.matrix
        if not linear.explicit or not cells:
            return None if cells else np.zeros(linear.shape)
        if not isinstance(linear, Sparse | Selection) and linear.entries() > MOST_CELLS:
            return None
        is_full = FULL * cells <= linear.entries() and cells <= MOST_CELLS
        return linear.to_dense() if is_full else linear.to_sparse()

    @cached_property
    def _transposed(self) -> Any:
        return self.matrix.T

    def apply(self, rows: Matrix) -> Matrix:
        if isinstance(own := self.map, Selection):
            # Indexing by an array would give the result in Fortran order.
            picked = rows[:, own.key] if isinstance(own.key, slice) else rows.take(own.key, axis=1)
            return picked if own.unit else own.scales * picked
        return _by_row(own.apply, rows) if self.matrix is None else _times(self.matrix, rows)

    def adjoint(self, rows: Matrix) -> Matrix:
        if isinstance(own := self.map, Selection) and own.distinct:
            total = np.zeros((len(rows), own.shape[1]))
            total[:, own.key] = rows if own.unit else own.scales * rows
            return total
        return _by_row(own.adjoint, rows) if self.matrix is None else _times(self._transposed, rows)

    @cached_property
    def _squared(self) -> Any:
        return self.matrix**2

    def squares(self, rows: Matrix) -> Matrix:
        if self.matrix is None:
            return _by_row(self.map.squares, rows)
        return _times(self._squared, rows)

    def squares_adjoint(self, rows: Matrix) -> Matrix:
        if self.matrix is None:
            return _by_row(self.map.squares_adjoint, rows)
        return _times(self._squared.T, rows)


def _by_row(product: Callable[[Vector], Vector], rows: Matrix) -> Matrix:
    return np.array([product(np.ascontiguousarray(row)) for row in rows])


def _times(matrix: Any, rows: Matrix) -> Matrix:
    return rows @ matrix.T if isinstance(matrix, np.ndarray) else (matrix @ rows.T).T


def gathering(indices: Any, width: int) -> Each:
    return Each(Selection(np.asarray(indices, np.intp), None, width))
