"""Whether a symmetric matrix is semidefinite, and its square root if it is."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from fdrs_model.linear.arrays import Matrix, Vector, largest, norm
from fdrs_model.linear.cholesky import PANEL, small_factor
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.ldl import SparseLDL
from fdrs_model.linear.memory import require
from fdrs_model.linear.prices import price
from fdrs_model.linear.square_root import WHAT, dense_root, sparse_root, upper_triangle
from fdrs_model.linear.threads import blas_threads

INDEFINITE = 1e-5  # eigenvalues down to this share of the largest, below zero, count as rounding
ROUGH_POWER_STEPS = 2  # enough for the largest eigenvalue's order of magnitude
SMALL = 384  # a matrix up to this side is simply factorized, dense and in full precision
SLOW_FACTOR = price(scalar_flops=3e9)  # past this a factorization is a worse test than Lanczos
SHIFTS = (1e-12, 1e-9, INDEFINITE)  # of a sparse matrix's diagonal, in turn, until it has a root
EIGEN_COPIES, EIGEN_FLOPS = 5, 10  # of the matrix, and for each of its side cubed, at least
RANK = 1e-14  # eigenvalues below this share of the largest are left out of a square root


class Symmetric:
    """The symmetric part of a dense or CSR matrix, uncopied if it was symmetric."""

    def __init__(self, matrix: Any) -> None:
        probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
        self._image = matrix @ probe
        if (
            np.abs(self._image - probe @ matrix)
            > 1e-11 * np.abs(self._image) + 1e-14 * largest(self._image)
        ).any():
            matrix = (matrix + matrix.T) / 2
        self.matrix = matrix
        self.diagonal: Vector = np.array(matrix.diagonal())

    @cached_property
    def is_diagonal(self) -> bool:
        if sp.issparse(self.matrix):
            return bool(np.count_nonzero(self.matrix.data) == np.count_nonzero(self.diagonal))
        if self.matrix[0, 1:].any():
            return False
        return bool(np.count_nonzero(self.matrix) == np.count_nonzero(self.diagonal))

    @cached_property
    def sign(self) -> int | None:
        """1 if positive semidefinite, −1 if negative, 0 if zero, None if indefinite."""
        top = largest(self.diagonal)
        if top == 0:
            return 0 if self.is_diagonal else None
        sign = 1 if self.diagonal.max() == top else -1
        if self.is_diagonal:
            return sign if (sign * self.diagonal).min() >= -INDEFINITE * top else None
        if sp.issparse(self.matrix) and (abs(self.matrix).sum(1) <= 2 * sign * self.diagonal).all():
            return sign
        vector = self._image
        for _ in range(ROUGH_POWER_STEPS):
            vector = self.matrix @ (vector / (norm(vector) or 1.0))
        test = _sparse_is_definite if sp.issparse(self.matrix) else _dense_is_definite
        return sign if test(self.matrix, sign / max(top, norm(vector))) else None

    @cached_property
    def root(self) -> Any:
        """R with RᵀR = sign · matrix, for a semidefinite matrix."""
        sizes = np.sqrt(np.maximum((self.sign or 0) * self.diagonal, 0.0))
        if self.is_diagonal:
            return sp.csr_array(sp.diags_array(sizes))
        # Working on the unit diagonal keeps the small directions of variables in small units.
        inverse = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        unit = (self.sign or 0) * self.matrix * inverse * inverse[:, None]
        if sizes.size > SMALL and not sp.issparse(unit) and (dense := dense_root(unit)) is not None:
            return np.multiply(dense, sizes, out=dense)
        if sizes.size > SMALL and sp.issparse(unit):
            root = sparse_root(sp.csr_array(unit), SHIFTS)
            if root is not None:
                root.data *= sizes[root.indices]
                root.eliminate_zeros()
                return root
        values, vectors = _eigen(unit)
        if values[0] < -INDEFINITE * values[-1]:  # what was rounding is large in those units
            (values, vectors), sizes = _eigen((self.sign or 0) * self.matrix), np.ones(sizes.size)
        kept = values > RANK * values[-1]
        return np.sqrt(values[kept])[:, None] * vectors[:, kept].T * sizes


def _eigen(matrix: Any) -> tuple[Vector, Matrix]:
    size = matrix.shape[0]
    require(EIGEN_COPIES * 8 * size**2, WHAT)
    heed(price(flops=EIGEN_FLOPS * size**3))
    return np.linalg.eigh(matrix.toarray() if sp.issparse(matrix) else matrix)


def _dense_is_definite(matrix: Matrix, scale: float) -> bool:
    """Single precision is twice as quick, and its rounding is well inside what we allow."""
    if matrix.shape[0] > SMALL and 1e-30 < abs(scale) < 1e30:
        quick = _cholesky_exists(matrix, scale, np.float32)
        return quick or _cholesky_exists(matrix, scale, np.float64)
    return _cholesky_exists(matrix, scale, np.float64)


def _cholesky_exists(matrix: Matrix, scale: float, dtype: Any) -> bool:
    """Factorize by panels with NumPy's products, which unlike its Cholesky keep the precision."""
    size = matrix.shape[0]
    rows = matrix if matrix.flags.c_contiguous else matrix.T
    upper = np.empty((size, size), dtype)
    for start in range(0, size, PANEL):
        heed()
        stop = min(start + PANEL, size)
        panel = np.multiply(rows[start:stop, start:], scale, dtype=dtype, casting="same_kind")
        panel -= upper[:start, start:stop].T @ upper[:start, start:]
        corner = panel[:, : stop - start] + INDEFINITE * np.eye(stop - start)
        try:
            lower = small_factor(corner.T)
        except np.linalg.LinAlgError:
            return False
        if not np.isfinite(lower.diagonal()).all():
            return False
        if stop < size:
            upper[start:stop, stop:] = (
                lapack.dtrtri(lower.T, lower=0)[0].T.astype(dtype) @ panel[:, stop - start :]
            )
    return True


def _sparse_is_definite(matrix: sp.csr_array, scale: float) -> bool:
    if matrix.shape[0] <= SMALL:
        return _cholesky_exists(matrix.toarray(), scale, np.float64)
    upper = upper_triangle(scale * matrix, INDEFINITE)
    if not (upper.diagonal() > 0).all():
        return False
    factor = SparseLDL(upper, matrix.shape[0])
    if factor.fits and factor.factor_cost < SLOW_FACTOR:
        return factor.factorize(upper.data) and bool((factor.pivots() > 0).all())

    def product(vector: Vector) -> Vector:
        heed()
        return scale * (matrix @ vector) + INDEFINITE * vector

    shifted = LinearOperator(matrix.shape, product, dtype=float)
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    blas_threads.hold_scipy()
    try:
        lowest = eigsh(shifted, 1, which="SA", v0=start, tol=0.1, maxiter=100, ncv=40)[0]
    except ArpackNoConvergence:  # Lanczos settles soonest on an eigenvalue that stands apart
        return True
    return bool(lowest[0] > 0)
