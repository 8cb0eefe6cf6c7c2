"""Arithmetic within groups that is fast for one long group and for many short ones alike.

Groups are the columns of a matrix, so that a number for each group broadcasts against it.
"""

import numpy as np

from fdrs_model.linear.arrays import Matrix, Vector

SHORT = 16  # NumPy's overhead for each group outweighs a transposed copy up to this size
MANY = 128  # fewer groups do not repay a Python loop over a group's entries
NETWORK = 6  # exchanging whole rows beats np.sort up to this size


def _wide(size: int, count: int) -> bool:
    return size <= SHORT and count >= MANY


def as_columns(x: Vector, size: int) -> Matrix:
    """One group a column. It may be a view of x."""
    columns = x.reshape(-1, size).T
    return np.ascontiguousarray(columns) if _wide(*columns.shape) else columns


def flattened(columns: Matrix) -> Vector:
    """The inverse of `as_columns`."""
    if not _wide(*columns.shape):
        return columns.T.ravel()
    x = np.empty(columns.size)
    for entry, row in enumerate(columns):
        x[entry :: len(columns)] = row
    return x


def dots(a: Matrix, b: Matrix) -> Vector:
    """The inner product of each pair of columns."""
    return np.einsum("ij,ij->j", a, b)


def lengths(columns: Matrix) -> Vector:
    """The Euclidean norm of each column."""
    squares = dots(columns, columns)
    if squares.max(initial=0.0) < np.inf:
        return np.sqrt(squares)
    return np.hypot.reduce(columns, axis=0, initial=0.0)


def descending(columns: Matrix) -> Matrix:
    """Each column sorted, largest first."""
    size, count = columns.shape
    if not _wide(size, count):
        return np.sort(columns, axis=0)[::-1]
    if size > NETWORK:
        return np.ascontiguousarray(np.sort(columns, axis=0)[::-1])
    rows = list(columns)
    for sweep in range(size):
        for i in range(sweep % 2, size - 1, 2):
            pair = rows[i], rows[i + 1]
            rows[i], rows[i + 1] = np.maximum(*pair), np.minimum(*pair)
    return np.array(rows)


def running_sums(columns: Matrix) -> Matrix:
    """The cumulative sums down each column."""
    if not _wide(*columns.shape):
        return np.cumsum(columns, axis=0)
    sums = columns.copy()
    for i in range(1, len(sums)):
        sums[i] += sums[i - 1]
    return sums
