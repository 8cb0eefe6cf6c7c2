"""The matrices that an expansion is written in: dense if small, as SciPy is slow to set out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.linear.csr import from_dense
from fdrs_model.linear.sparse import scale_rows

Line = Any  # a NumPy matrix or a CSR array
DENSE_CELLS = 30_000


def one_a_row(columns: Indices, values: Vector, width: int, dense: bool) -> Line:
    if not dense:
        return sp.csr_array((values, columns, np.arange(values.size + 1)), (values.size, width))
    line = np.zeros((values.size, width))
    line[np.arange(values.size), columns] = values
    return line


def stacked(lines: Sequence[Line]) -> Line:
    return np.vstack(lines) if isinstance(lines[0], np.ndarray) else sp.vstack(lines, "csr")


def scaled(line: Line, scales: Vector) -> Line:
    return line * scales[:, None] if isinstance(line, np.ndarray) else scale_rows(line, scales)


def repeated(line: Line, times: int) -> Line:
    return line[np.repeat(np.arange(line.shape[0]), times)]


def summed(line: Line, weights: Vector, size: int) -> Line:
    """Over groups of `size`."""
    if isinstance(line, np.ndarray):
        return scaled(line, weights).reshape(-1, size, line.shape[1]).sum(axis=1)
    starts = np.arange(0, weights.size + 1, size)
    return sp.csr_array((weights, np.arange(weights.size), starts)) @ line


def as_sparse(line: Line) -> sp.csr_array:
    """With no stored zeros."""
    if isinstance(line, np.ndarray):
        return from_dense(line)
    matrix = sp.csr_array(line)
    matrix.eliminate_zeros()
    return matrix
