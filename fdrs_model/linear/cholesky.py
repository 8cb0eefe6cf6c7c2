"""Dense Cholesky factors that keep to one BLAS thread pool."""

import numpy as np
from scipy.linalg import blas, lapack

from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.prices import price
from fdrs_model.linear.threads import blas_threads

PANEL = 96  # columns factorized at a time, too few for SciPy's OpenBLAS to start threads


def factor_cost(size: float) -> float:
    return price(10, 3 * size**2, flops=size**3 / 2)


def solve_cost(size: int) -> float:
    return price(calls=4, streamed=1.5 * size**2)


class Cholesky:
    """Of a symmetric matrix, which it may overwrite. Raises LinAlgError if it is not definite.

    SciPy's and NumPy's BLAS each keep threads spinning after a call, and the two then fight for the
    cores. So NumPy does the products, and SciPy the small factors and solves, which use none.
    """

    def __init__(self, matrix: Matrix) -> None:
        columns = matrix if matrix.flags.f_contiguous else matrix.T
        self.lower = small_factor(columns) if len(matrix) <= PANEL else _by_panels(columns.T).T
        if not np.isfinite(self.lower.diagonal()).all():
            raise np.linalg.LinAlgError

    @classmethod
    def of_root(cls, root: Matrix) -> "Cholesky":
        """Of rootᵀ root, without forming it, which keeps twice the digits."""
        factor = cls.__new__(cls)
        factor.lower = np.asfortranarray(np.transpose(np.linalg.qr(root, mode="r")))
        return factor

    def solve(self, rhs: Vector) -> Vector:
        if not rhs.size:
            return rhs
        half = blas.dtrsv(self.lower, rhs, lower=1)
        return blas.dtrsv(self.lower, half, lower=1, trans=1, overwrite_x=1)

    def half_solved(self, columns: Matrix) -> Matrix:
        """L⁻¹ columns."""
        blas_threads.hold_scipy()
        return blas.dtrsm(1.0, self.lower, columns, lower=1)


def small_factor(matrix: Matrix) -> Matrix:
    """The lower factor of at most a panel, in place if its columns are contiguous."""
    lower, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError
    return lower


def _by_panels(matrix: Matrix) -> Matrix:
    """The upper factor, in place. Unlike one LAPACK call it copies nothing and heeds Ctrl-C."""
    size = len(matrix)
    for start in range(0, size, PANEL):
        heed()
        stop = min(start + PANEL, size)
        panel = matrix[start:stop, start:]
        if start:
            panel -= matrix[:start, start:stop].T @ matrix[:start, start:]
        lower = small_factor(panel[:, : stop - start].T)
        panel[:, : stop - start] = lower.T
        if stop < size:
            rest, inverse = panel[:, stop - start :], lapack.dtrtri(lower.T, lower=0)[0].T
            solved = inverse @ rest
            pivots = lower.diagonal() ** 2 / np.einsum("ij,ij->i", lower, lower)
            if pivots.min() < 1e-4:  # an explicit inverse then loses digits, which one step regains
                solved += inverse @ (rest - lower @ solved)
            rest[:] = solved
    return matrix
