"""What the solver asks of a linear map."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Mask, Matrix, Vector
from fdrs_model.linear.gram import gram_of

T = TypeVar("T")

CHUNK = 2**18  # entries handled at a time: 2 MB, which stays in cache


class LinearMap:  # with no metaclass, which would slow every `isinstance`
    """An m × n matrix, stored in whatever way its structure allows. Immutable.

    Results may be views of the argument or of the map's data: never write to them.
    """

    shape: tuple[int, int]
    explicit = True  # its entries can be listed, so it can be factorized

    @abstractmethod
    def apply(self, x: Vector) -> Vector: ...

    @abstractmethod
    def adjoint(self, y: Vector) -> Vector: ...

    @abstractmethod
    def squares(self, w: Vector) -> Vector:
        """Σⱼ Aᵢⱼ² wⱼ for each row; an estimate where the entries are not at hand."""

    @abstractmethod
    def squares_adjoint(self, w: Vector) -> Vector:
        """Σᵢ Aᵢⱼ² wᵢ for each column."""

    @abstractmethod
    def entries(self) -> int:
        """About how many nonzeros it would have as a sparse matrix."""

    @abstractmethod
    def cost(self) -> float:
        """Rough nanoseconds for one product."""

    def add_adjoint(self, y: Vector, total: Vector) -> None:
        total += self.adjoint(y)

    def touched(self) -> Mask:
        """The columns that may hold a nonzero."""
        return np.ones(self.shape[1], dtype=bool)

    def to_dense(self) -> Matrix:
        return np.column_stack([self.apply(unit) for unit in np.eye(self.shape[1])])

    def to_sparse(self) -> sp.csr_array:
        return sp.csr_array(self.to_dense())

    @abstractmethod
    def rows(self, indices: Indices) -> "LinearMap":
        """These rows only."""

    @abstractmethod
    def columns(self, indices: Indices) -> "LinearMap":
        """These distinct columns only."""

    def gram(self, weights: Vector) -> Matrix:
        """Aᵀ diag(weights) A as a dense matrix, skipping the rows of no weight."""
        live = np.flatnonzero(weights)
        width = self.shape[1]
        height = max(CHUNK // max(width, 1), 2 * width)
        total = np.zeros((width, width))
        for start in range(0, live.size, height):
            chosen = live[start : start + height]
            block = self.rows(chosen).to_dense() * np.sqrt(weights[chosen])[:, None]
            total += gram_of(block)
        return total

    def outer_gram(self, weights: Vector) -> Matrix:
        """A diag(weights) Aᵀ as a dense matrix."""
        block = self.to_dense() * np.sqrt(weights)
        return gram_of(block.T)

    def combined(self, mix: sp.csr_array) -> Matrix:
        """mix · A as a dense matrix."""
        return (mix @ self.to_sparse()).toarray()

    def remember(self, topic: str, key: Hashable, compute: Callable[[], T]) -> T:
        """The last result on a topic, if `key` is the same: a second solve then skips the work."""
        memory: dict[str, Any] = self.__dict__.setdefault("_memory", {})
        if topic not in memory or memory[topic][0] != key:
            memory[topic] = key, compute()
        return memory[topic][1]
