"""R with RᵀR = a semidefinite matrix of unit diagonal, in parts between which limits are heard."""

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Indices, Matrix
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.fill import CROWDED, PEELS, estimate_fill, sparsest_nodes
from fdrs_model.linear.ldl import SparseLDL
from fdrs_model.linear.memory import (
    BYTES_PER_ENTRY,
    MEMORY_SHARE,
    DoesNotFit,
    memory_budget,
    memory_limit,
    require,
)
from fdrs_model.linear.prices import price
from fdrs_model.linear.sparse import scale_rows

WHAT = "The square root of a quad_form's matrix"
UNHEARD = price(calls=5e5)  # work that may go without a pause
LEFT_OVER = 100  # times the rounding of a pivot, which the entries beyond the rank may keep


def dense_root(matrix: Matrix) -> Matrix | None:
    """By Cholesky's method with pivots, so it has a row for each of the rank.
    None if the matrix is indefinite by more than the rounding of that."""
    size = len(matrix)
    require(3 * matrix.nbytes, WHAT)
    root, left, rank = np.zeros((size, size)), np.arange(size), 0
    rounding = size * np.finfo(float).eps
    while left.size and (diagonal := matrix.diagonal().copy()).max() > rounding:
        heed()
        panel, count = np.zeros((cholesky.PANEL, left.size)), 0
        while count < len(panel) and diagonal[pivot := diagonal.argmax()] > rounding:
            row = matrix[pivot] - panel[:count, pivot] @ panel[:count]
            panel[count] = row / np.sqrt(diagonal[pivot])
            diagonal -= panel[count] ** 2
            diagonal[pivot], count = -np.inf, count + 1
        root[rank : rank + count, left], rank = panel[:count], rank + count
        kept = np.flatnonzero(diagonal > -np.inf)
        left, panel, matrix = left[kept], panel[:count, kept], matrix[np.ix_(kept, kept)]
        matrix -= panel.T @ panel
    if np.abs(matrix).max(initial=0.0) > LEFT_OVER * rounding:
        return None
    return root if rank == size else root[:rank].copy()


def sparse_root(matrix: sp.csr_array, shifts: tuple[float, ...]) -> sp.csr_array | None:
    """Of the matrix plus the first of these multiples of the identity that makes it definite."""
    size = matrix.shape[0]
    upper = upper_triangle(matrix, 1.0)
    factor, diagonal = SparseLDL(upper, size), matrix.diagonal()
    if not factor.fits:
        needed = BYTES_PER_ENTRY * estimate_fill(matrix).entries / MEMORY_SHARE
        raise DoesNotFit(max(needed, memory_limit()), WHAT)
    for shift in shifts:
        if not factor.pauses and factor.factor_cost > UNHEARD:
            try:
                root = _by_peeling(sp.csr_array(matrix + shift * sp.eye_array(size)), factor)
            except np.linalg.LinAlgError:
                continue
            if root is not None:
                return root
            heed(factor.factor_cost)
        values = upper.data.copy()
        values[upper.indptr[1:] - 1] = diagonal + shift
        if factor.factorize(values) and ((pivots := factor.pivots()) > 0).all():
            return scale_rows(factor.unit_upper(), np.sqrt(pivots))
    return None


def upper_triangle(matrix: sp.csr_array, shift: float) -> sp.csc_array:
    """Of the matrix plus that multiple of the identity."""
    return sp.csc_array(sp.triu(matrix) + shift * sp.eye_array(matrix.shape[0])).sorted_indices()


def _by_peeling(matrix: sp.csr_array, rival: SparseLDL) -> sp.csr_array | None:
    """The sparsest nodes a few times over, and then the rest as one dense block.
    None where that would be slower than the rival. Raises LinAlgError if it is not definite."""
    size, rng = matrix.shape[0], np.random.default_rng(0)
    left, parts = np.arange(size), []
    for _ in range(PEELS):
        heed()
        lowest = sparsest_nodes(matrix, rng)
        if lowest.all() or np.median(np.diff(matrix.indptr)) > CROWDED:
            break
        if not ((pivots := matrix.diagonal()[lowest]) > 0).all():
            raise np.linalg.LinAlgError
        rows = scale_rows(matrix[lowest], pivots**-0.5)
        parts.append(_in_columns(rows, left, size))
        left, links = left[~lowest], rows[:, ~lowest]
        matrix = sp.csr_array(matrix[~lowest][:, ~lowest] - links.T @ links)
        if not matrix.diagonal().all():
            raise np.linalg.LinAlgError
    if 8 * left.size**2 > memory_budget() or cholesky.factor_cost(left.size) > rival.factor_cost:
        return None
    upper = cholesky.Cholesky(matrix.toarray()).lower.T
    for start in range(0, left.size, cholesky.PANEL):
        heed()
        strip = sp.csr_array(np.triu(upper[start : start + cholesky.PANEL], start))
        parts.append(_in_columns(strip, left, size))
    return sp.csr_array(sp.vstack(parts, format="csr"))


def _in_columns(rows: sp.csr_array, columns: Indices, width: int) -> sp.csr_array:
    return sp.csr_array((rows.data, columns[rows.indices], rows.indptr), (rows.shape[0], width))
