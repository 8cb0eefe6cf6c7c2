"""CSR matrices from arrays known to be right: SciPy's checks cost more than a small product."""

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Matrix, Vector

_BLANK = dict(vars(sp.csr_array((1, 1))))


def from_sorted(
    rows: Indices, columns: Indices, values: Vector, shape: tuple[int, int]
) -> sp.csr_array:
    """The entries are distinct, and in order by row and then by column."""
    matrix = object.__new__(sp.csr_array)
    vars(matrix).update(_BLANK, _shape=(int(shape[0]), int(shape[1])))
    matrix.data, matrix.indices = values, columns.astype(np.intp, copy=False)
    matrix.indptr = rows.searchsorted(np.arange(shape[0] + 1))
    matrix.has_canonical_format = True
    return matrix


def from_dense(matrix: Matrix) -> sp.csr_array:
    rows, columns = matrix.nonzero()
    return from_sorted(rows, columns, matrix[rows, columns], (matrix.shape[0], matrix.shape[1]))
