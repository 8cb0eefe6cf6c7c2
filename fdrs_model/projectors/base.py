"""The linear system behind a projection in a metric, and what each way of solving it offers."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.accumulation import add_block, add_products
from fdrs_model.linear.arrays import Indices, Matrix, Vector, spans
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import stack
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse

DAMPING = 1e-6  # the weight of x that a factor needs, beside the penalties, to keep its digits
FEW_ROWS = 20  # so many dense rows are a border, and do not make their columns dense
LIGHTEST = 1e-100  # stands for a weight of zero where we need its reciprocal


class Singular(Exception):
    """The matrix is not positive definite in floating point: it needs a larger diagonal."""


@dataclass(frozen=True, eq=False)
class Form:
    """scale · Sᵀ matrix S."""

    matrix: Any
    scale: float
    where: Selection

    def apply(self, x: Vector) -> Vector:
        return self.where.adjoint(self.scale * (self.matrix @ self.where.apply(x)))

    def diagonal(self) -> Vector:
        return self.where.squares_adjoint(np.maximum(self.scale * self.matrix.diagonal(), 0.0))

    def add_to(self, total: Matrix) -> None:
        if sp.issparse(self.matrix) or not self.where.distinct:
            total += self.sparse.toarray()
        else:
            add_block(total, self.matrix, self.where, self.scale)

    @cached_property
    def sparse(self) -> sp.csr_array:
        matrix = self.scale * sp.csr_array(self.matrix)
        if self.where.whole and self.where.unit:
            return matrix
        where = self.where.to_sparse()
        return sp.csr_array(where.T @ matrix @ where)


@dataclass(frozen=True, eq=False)
class System:
    """minimize ½ xᵀ(D + Σ forms) x − rhsᵀx + ½ ‖Bx − target‖²_W + ½ ‖Cx‖²_W.

    B is `copied` and C is `silent`; the weights of B's rows come first.
    """

    width: int
    copied: tuple[LinearMap, ...]
    silent: tuple[LinearMap, ...]
    forms: tuple[Form, ...]

    @property
    def blocks(self) -> tuple[LinearMap, ...]:
        return self.copied + self.silent

    @cached_property
    def spans(self) -> list[slice]:
        return spans([block.shape[0] for block in self.blocks])

    @cached_property
    def height(self) -> int:
        return sum(block.shape[0] for block in self.blocks)

    @cached_property
    def copied_height(self) -> int:
        return sum(block.shape[0] for block in self.copied)

    @cached_property
    def copied_rows(self) -> LinearMap:
        return _stacked(self.copied, self.width)

    @cached_property
    def all_rows(self) -> LinearMap:
        return _stacked(self.blocks, self.width) if self.silent else self.copied_rows

    @cached_property
    def sparse_rows(self) -> sp.csr_array:
        return self.all_rows.to_sparse()

    @cached_property
    def sparse_forms(self) -> sp.csr_array:
        empty = sp.csr_array((self.width, self.width))
        return sp.csr_array(sum((form.sparse for form in self.forms), empty))

    @cached_property
    def long_blocks(self) -> list[tuple[LinearMap, slice]]:
        """With their spans. The others have too few rows to be worth a Gram matrix each."""
        return [
            pair for pair in zip(self.blocks, self.spans, strict=True) if not _is_short(pair[0])
        ]

    @cached_property
    def _short_rows(self) -> tuple[Indices, Matrix] | None:
        short = [pair for pair in zip(self.blocks, self.spans, strict=True) if _is_short(pair[0])]
        if not short:
            return None
        rows = np.concatenate([np.arange(span.start, span.stop) for _, span in short])
        return rows, np.vstack([block.to_dense() for block, _ in short])

    def add_rest(self, total: Matrix, weights: Vector) -> None:
        """What the forms and all but the long blocks add to the matrix over the columns."""
        if self._short_rows is not None:
            rows, entries = self._short_rows
            add_products(total, entries, weights[rows, None] * entries)
        for form in self.forms:
            form.add_to(total)

    def padded(self, target: Vector | None) -> Vector:
        """A target for every row."""
        if target is not None and not self.silent:
            return target
        full = np.zeros(self.height)
        if target is not None:
            full[: target.size] = target
        return full


def _is_short(block: LinearMap) -> bool:
    return FEW_ROWS * block.shape[0] <= block.shape[1]


def _stacked(blocks: tuple[LinearMap, ...], width: int) -> LinearMap:
    if not blocks:
        return Selection(np.zeros(0, dtype=np.intp), None, width)
    if len(blocks) > 1 and all(isinstance(block, Sparse) for block in blocks):
        return Sparse(stack(blocks).to_sparse())
    return stack(blocks)


@dataclass(frozen=True)
class Cost:
    """Rough nanoseconds."""

    setup: float  # once
    factor: float  # for each set of weights
    solve: float
    gram: float = 0.0  # more, for weights that are no multiple of the last


class Projector(ABC):
    name: str
    damping = DAMPING
    exact = True  # if not, it improves on `guess`, which the iteration must then carry

    def __init__(self, system: System) -> None:
        self.system = system

    def copy(self) -> "Projector":
        """Another for the same system, which shares the analysis but has a factor of its own."""
        return copy.copy(self)

    @abstractmethod
    def cost(self) -> Cost | None:
        """None where it does not apply to the system, or would not fit in memory.
        None too if there is no time left to find out."""

    @abstractmethod
    def factorize(self, diagonal: Vector, weights: Vector) -> None: ...

    @abstractmethod
    def solve(
        self, rhs: Vector, target: Vector | None, guess: Vector | None
    ) -> tuple[Vector, Vector]:
        """The minimizer x, and Bx. No target or no guess means zero."""

    @abstractmethod
    def multipliers(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        """For a target on every row: the minimizer x, and W (rows · x − target)."""

    def revalued(self, system: System) -> "Projector":
        """One for a system with the same pattern of entries, which keeps what it can."""
        return type(self)(system)


class Primal(Projector):
    """A projector that solves the normal equations in x."""

    weights: Vector

    @abstractmethod
    def inverse(self, rhs: Vector, guess: Vector | None) -> Vector: ...

    def products(self) -> float:
        return 2 * sum(block.cost() for block in self.system.copied)

    def solve(
        self, rhs: Vector, target: Vector | None, guess: Vector | None
    ) -> tuple[Vector, Vector]:
        rows = self.system.copied_rows
        if target is not None and target.size:
            rhs = rhs + rows.adjoint(self.weights[: target.size] * target)
        x = self.inverse(rhs, guess)
        return x, rows.apply(x)

    def multipliers(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        rows = self.system.all_rows
        x = self.inverse(rhs + rows.adjoint(self.weights * target), None)
        return x, self.weights * (rows.apply(x) - target)


class Saddle(Projector):
    """A projector that solves for the rows' multipliers, which stiff rows do not blur."""

    regularization: Vector  # 1 / W

    def solve(
        self, rhs: Vector, target: Vector | None, guess: Vector | None
    ) -> tuple[Vector, Vector]:
        full = self.system.padded(target)
        x, multipliers = self.multipliers(rhs, full)
        return x, (full + self.regularization * multipliers)[: self.system.copied_height]


def regularization_of(weights: Vector) -> Vector:
    return 1 / np.maximum(weights, LIGHTEST)
