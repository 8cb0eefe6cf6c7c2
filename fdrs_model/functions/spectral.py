"""Functions of the eigenvalues of symmetric matrices; those of singular values are re-exported.

A group is one matrix as its svec: the upper triangle in the order of `np.triu_indices`, with the
entries off the diagonal times √2, which makes the packing an isometry.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fdrs_model.functions.base import Cone, Function
from fdrs_model.functions.norms import SumLargest
from fdrs_model.functions.roots import positive_root, quiet
from fdrs_model.functions.singular import NuclearBall, NuclearNorm, SpectralNorm
from fdrs_model.linear.arrays import Indices, Matrix, Vector, norm
from fdrs_model.linear.precision import NEGLIGIBLE
from fdrs_model.linear.prices import price

__all__ = ["LambdaMax", "NegLogDet", "NuclearBall", "NuclearNorm", "PSDCone", "SpectralNorm"]

LEAST_HERMITIAN = 10  # the side from which the complex matrix of half of it is the quicker
FEW = 500  # packed entries, up to which NumPy takes longer to tell that than it gains


@lru_cache(maxsize=64)
def _packing(side: int) -> tuple[Indices, Indices, Vector]:
    """Where each packed entry is in the matrix, where each matrix entry is packed, and factors."""
    rows, columns = np.triu_indices(side)
    places = np.empty((side, side), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(rows.size)
    return rows * side + columns, places, np.where(rows == columns, 1.0, np.sqrt(2.0))


def smat(x: Vector, side: int) -> Matrix:
    """The stack of matrices that x packs."""
    _, places, factors = _packing(side)
    return (x.reshape(-1, factors.size) / factors).take(places, axis=1)


def svec(matrices: Matrix) -> Vector:
    """The inverse of `smat`."""
    side = matrices.shape[-1]
    upper, _, factors = _packing(side)
    return (matrices.reshape(-1, side * side).take(upper, axis=1) * factors).ravel()


def _eigenvalues(x: Vector, side: int) -> Matrix:
    if not np.isfinite(x).all():  # LAPACK would raise
        return np.full(smat(x, side).shape[:2], np.nan)
    return np.linalg.eigvalsh(smat(x, side))


def _eigenpairs(x: Vector, side: int) -> tuple[Matrix, Matrix]:
    matrices = smat(x, side)
    if not np.isfinite(x).all():
        return np.full(matrices.shape[:2], np.nan), matrices
    return np.linalg.eigh(matrices)


def hermitian_halves(x: Vector, side: int) -> Matrix | None:
    """R + iI, if each matrix is [[R, −I], [I, R]], as a Hermitian one is read."""
    n = side // 2
    if side % 2 or not abs(x[n]) <= NEGLIGIBLE * norm(x) < np.inf:  # one entry tells most apart
        return None
    both = smat(x, side)
    real, imaginary = both[:, :n, :n], both[:, n:, :n]
    misses = np.maximum(np.abs(real - both[:, n:, n:]), np.abs(imaginary + imaginary.mT))
    if (misses.max(axis=(1, 2)) > NEGLIGIBLE * np.linalg.norm(both, axis=(1, 2))).any():
        return None
    return real + 1j * imaginary


def _paired_eigenpairs(x: Vector, side: int) -> tuple[Matrix, Matrix] | None:
    if side < LEAST_HERMITIAN or x.size <= FEW or (halves := hermitian_halves(x, side)) is None:
        return None
    values, vectors = np.linalg.eigh(halves)
    real, imaginary = vectors.real, vectors.imag
    return np.tile(values, 2), np.block([[real, -imaginary], [imaginary, real]])


def _rebuilt(values: Matrix, vectors: Matrix) -> Vector:
    """Σ λ q qᵀ for λ ≥ 0, over only those q that some matrix of the stack needs."""
    used = np.flatnonzero(values.any(axis=0))
    factor = vectors[:, :, used] * np.sqrt(values[:, None, used])
    return svec(factor @ factor.mT)


def _cost(side: int, size: int) -> float:
    return price(calls=30, entries=size * (250 + 0.4 * side))


@dataclass(frozen=True, eq=False)
class PSDCone(Cone):
    """The positive semidefinite matrices."""

    side: int

    @property
    def group(self) -> int:
        return self.side * (self.side + 1) // 2

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        values, vectors = _paired_eigenpairs(v, self.side) or _eigenpairs(v, self.side)
        if (values > 0).any(axis=0).sum() <= (values < 0).any(axis=0).sum():
            return _rebuilt(np.maximum(values, 0.0), vectors)
        return v + _rebuilt(np.maximum(-values, 0.0), vectors)

    def prox_cost(self, size: int) -> float:
        return _cost(self.side, size)


@dataclass(frozen=True, eq=False)
class NegLogDet(Function):
    """f(X) = −Σ w log det X, infinite unless every X is positive definite."""

    weight: Vector
    side: int

    finite = False

    @property
    def group(self) -> int:
        return self.side * (self.side + 1) // 2

    @quiet
    def value(self, x: Vector) -> float:
        try:
            factors = np.linalg.cholesky(smat(x, self.side))
        except np.linalg.LinAlgError:
            return np.inf
        return -2 * float(self.weight @ np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1))

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        values, vectors = _eigenpairs(v, self.side)
        pull = step[:: self.group] * self.weight
        return _rebuilt(positive_root(values, pull[:, None]), vectors)

    def prox_cost(self, size: int) -> float:
        return _cost(self.side, size)

    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        return self.domain().support(y, step)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return self.domain().recession(d, step)

    def domain(self) -> Function:
        return PSDCone(self.side)


@dataclass(frozen=True, eq=False)
class LambdaMax(Function):
    """f(X) = Σ w · (sum of the `count` largest eigenvalues of X)."""

    weight: Vector
    side: int
    count: float

    @property
    def group(self) -> int:
        return self.side * (self.side + 1) // 2

    def _of_spectrum(self) -> Function:
        return SumLargest(self.weight, self.side, self.count, absolute=False)

    @quiet
    def value(self, x: Vector) -> float:
        return self._of_spectrum().value(_eigenvalues(x, self.side).ravel())

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        values, vectors = _eigenpairs(v, self.side)
        lowered = self._of_spectrum().prox(
            values.ravel(), np.repeat(step[:: self.group], self.side)
        )
        return v - _rebuilt(values - lowered.reshape(values.shape), vectors)

    def prox_cost(self, size: int) -> float:
        return _cost(self.side, size)

    def slope(self) -> Vector:
        return np.repeat(self.weight * np.sqrt(min(self.count, self.side) / self.group), self.group)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d, self.value(d)
