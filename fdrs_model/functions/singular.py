"""Functions of the singular values of matrices. A group is one matrix in Fortran order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdrs_model.functions.base import Function, Set
from fdrs_model.functions.norms import water_level
from fdrs_model.functions.roots import quiet
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.prices import price

GRAM_LEVEL = 1e-4  # through the Gram matrix the error is ε σ_max / level: about 1e-12 here


class _OfMatrices(Function):
    rows: int
    columns: int

    @property
    def group(self) -> int:
        return self.rows * self.columns

    def prox_cost(self, size: int) -> float:
        side = min(self.rows, self.columns)
        return price(
            calls=50, entries=size * (150 * side / max(self.rows, self.columns) + 5 + 0.3 * side)
        )

    def tall(self, x: Vector) -> Matrix:
        """The stack of the matrices or of their transposes, whichever is tall, as a view."""
        stack = x.reshape(-1, self.columns, self.rows)
        return stack if self.columns >= self.rows else stack.mT

    def _singular_values(self, x: Vector) -> Matrix:
        """One descending row a matrix."""
        if not np.isfinite(x).all():  # LAPACK would raise
            return np.full((x.size // self.group, 1), np.nan)
        return np.linalg.svd(self.tall(x), compute_uv=False)

    def _excess(
        self, v: Vector, level_of: Callable[[Matrix], Vector], try_gram: bool = True
    ) -> Vector:
        """U max(Σ − θ, 0) Vᵀ, where `level_of` finds θ from descending columns of σ.

        A matrix with θ ≤ 0 comes back exactly as it was.
        """
        if not np.isfinite(v).all():
            return np.full(v.size, np.nan)
        tall = self.tall(v)
        found = _by_gram(tall, level_of) if try_gram else None
        excess = _by_svd(tall, level_of) if found is None else found
        return (excess if self.columns >= self.rows else excess.mT).ravel()


@dataclass(frozen=True, eq=False)
class NuclearNorm(_OfMatrices):
    """f(X) = Σ w · (sum of the singular values of X)."""

    weight: Vector
    rows: int
    columns: int

    @quiet
    def value(self, x: Vector) -> float:
        return float(self.weight @ self._singular_values(x).sum(axis=1))

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        pull = step[:: self.group] * self.weight
        hopeful = pull >= GRAM_LEVEL * np.abs(self.grouped(v)).max(axis=1)  # σ_max is no smaller
        return self._excess(v, lambda _: pull, try_gram=bool(hopeful.all()))

    def slope(self) -> Vector:
        return np.repeat(self.weight / np.sqrt(max(self.rows, self.columns)), self.group)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d, self.value(d)


@dataclass(frozen=True, eq=False)
class SpectralNorm(_OfMatrices):
    """f(X) = Σ w · (largest singular value of X)."""

    weight: Vector
    rows: int
    columns: int

    @quiet
    def value(self, x: Vector) -> float:
        return float(self.weight @ self._singular_values(x)[:, 0])

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        pull = step[:: self.group] * self.weight
        return v - self._excess(v, lambda values: water_level(values, pull))

    def slope(self) -> Vector:
        return np.repeat(self.weight / np.sqrt(self.group), self.group)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d, self.value(d)


@dataclass(frozen=True, eq=False)
class NuclearBall(_OfMatrices, Set):
    """The matrices whose singular values sum to at most the radius."""

    radius: Vector
    rows: int
    columns: int

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        return self._excess(v, lambda values: water_level(values, self.radius))

    @quiet
    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        return y, float(self.radius @ self._singular_values(y)[:, 0])


def _by_gram(tall: Matrix, level_of: Callable[[Matrix], Vector]) -> Matrix | None:
    """The excess by a decomposition half as costly as the SVD; None if it would be inaccurate."""
    gram = tall.mT @ tall
    if not np.isfinite(gram).all():
        return None
    squares, right = np.linalg.eigh(gram)
    values = np.sqrt(np.maximum(squares, 0.0))
    level = level_of(values.T[::-1])[:, None]
    if not (level >= GRAM_LEVEL * values[:, -1:]).all():
        return None
    kept = np.where(values > level, 1 - level / values, 0.0)
    used = np.flatnonzero(kept.any(axis=0))
    right = right[:, :, used]
    return (tall @ right * kept[:, None, used]) @ right.mT


def _by_svd(tall: Matrix, level_of: Callable[[Matrix], Vector]) -> Matrix:
    left, values, right = np.linalg.svd(tall, full_matrices=False)
    level = level_of(values.T)[:, None]
    kept = np.maximum(values - level, 0.0)
    rank = int(kept.any(axis=0).sum())
    excess = (left[:, :, :rank] * kept[:, None, :rank]) @ right[:, :rank]
    return np.where(level[:, None] > 0, excess, tall)
