"""A constant matrix times an affine function: listed if it is small, and else kept as it is."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.canon.affine.missing import missing_rows
from fdrs_model.canon.affine.pieces import Affine, Entries, depth
from fdrs_model.canon.affine.variables import positions
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constants import BadData, require_finite
from fdrs_model.canon.expressions.copies import is_sparse
from fdrs_model.linear.arrays import Indices, Matrix
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.dense import Kronecker
from fdrs_model.linear.sparse import Sparse

LISTED = 2500  # products with fewer entries are listed, so that loops of them batch into one
MOST_REPEATED = 50_000  # entries that a broadcast of a long row may list
MOST_CHAINED = 4  # products in a row; each step of a recursion would else repeat all before it


def repeatable(reader: Reader, affine: Affine, places: Indices) -> Affine:
    """Long rows that are used many times get a name: x − mean(x) would else be a full matrix."""
    if places.size > affine.size and affine.entries_after(places) > MOST_REPEATED + 4 * places.size:
        return reader.named(affine)
    return affine


def through(reader: Reader, affine: Affine, core: LinearMap) -> Affine:
    product = affine.through(core)
    return reader.named(product) if depth(product.pieces) > MOST_CHAINED else product


def multiplied(reader: Reader, matrix: Any, affine: Affine, on_rows: bool = False) -> Affine:
    """The matrix applied to each column of an expression, or to each row."""
    height, width = matrix.shape
    if not affine.size:
        return Affine((), np.zeros(0))
    count = affine.size // width
    light = all(isinstance(piece, Entries) for piece in affine.pieces)
    if height == 1 or (light and (matrix.size * count <= LISTED or width == 1)):
        return _listed_product(reader, matrix, affine, on_rows)
    # Listed entries keep each NaN to the rows that it reaches, where a mask can leave it out.
    if reader.data.has_missing and missing_rows(affine).any():
        return _listed_product(reader, matrix, affine, on_rows)
    try:
        core: LinearMap = reader.data.matrix(matrix)
    except BadData:
        return _without_missing_rows(reader, matrix, affine, on_rows)
    if light and not isinstance(core, Sparse) and _is_mostly_empty(affine, height):
        return _by_entries(core.to_dense(), affine, on_rows)
    if count > 1 and isinstance(core, Sparse):
        factors = (core.matrix, sp.eye_array(count))[:: 1 if on_rows else -1]
        core = Sparse(sp.csr_array(sp.kron(*factors, format="csr")))
    elif count > 1:
        single = core.to_dense()
        core = core.remember("many", (count, on_rows), lambda: Kronecker(single, count, on_rows))
    return through(reader, affine, core)


def _is_mostly_empty(affine: Affine, height: int) -> bool:
    """As diag(w) is, so that a product with it lists fewer entries than it has."""
    return height * sum(piece.outermost.values.size for piece in affine.pieces) <= affine.size


def _by_entries(matrix: Matrix, affine: Affine, on_rows: bool) -> Affine:
    """Each entry of the expression times its column of the matrix."""
    (height, width), pieces = matrix.shape, []
    count, lines = affine.size // width, np.arange(height)[:, None]
    for cells in (piece.outermost for piece in affine.pieces):
        own, copy = np.divmod(cells.row_indices, count if on_rows else width)[
            :: 1 if on_rows else -1
        ]
        rows = lines * count + copy if on_rows else lines + copy * height
        values = matrix[:, own] * cells.values
        pieces.append(Entries(rows.ravel(), np.tile(cells.columns, height), values.ravel()))
    return Affine(tuple(pieces), Kronecker(matrix, count, on_rows).apply(affine.offset))


def _listed_product(reader: Reader, matrix: Any, affine: Affine, on_rows: bool) -> Affine:
    count = affine.size // matrix.shape[1]
    cells = _tiled(listed(reader, matrix), matrix.shape, count, on_rows)
    return repeatable(reader, affine, cells.columns).mixed(cells, matrix.shape[0] * count)


def _without_missing_rows(reader: Reader, matrix: Any, affine: Affine, on_rows: bool) -> Affine:
    """The product with the matrix's complete rows, and NaN in place of the others."""
    reader.data.admit(matrix)
    matrix = sp.csr_array(matrix) if sp.issparse(matrix) else matrix
    height, count = matrix.shape[0], affine.size // matrix.shape[1]
    complete = ~np.isnan(abs(matrix) @ np.ones(matrix.shape[1]))
    kept = np.repeat(complete, count) if on_rows else np.tile(complete, count)
    if not complete.any():
        return Affine((), np.full(kept.size, np.nan))
    product = multiplied(reader, matrix[np.flatnonzero(complete)], affine, on_rows)
    return product.moved(np.flatnonzero(kept), height * count).shifted(np.where(kept, 0, np.nan))


def listed(reader: Reader, matrix: Any) -> Entries:
    if type(matrix) is sp.csr_array:
        rows = np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
        columns, values = matrix.indices.astype(np.intp), matrix.data
    elif is_sparse(matrix):
        cells = sp.coo_array(matrix)
        rows, columns, values = cells.row.astype(np.intp), cells.col.astype(np.intp), cells.data
    elif matrix.size <= LISTED and np.count_nonzero(matrix) == matrix.size:
        (rows, columns), values = _every_cell(matrix.shape), matrix.flatten()
    else:
        rows, columns = matrix.nonzero()
        values = matrix[rows, columns]
    reader.data.admit(values)
    return Entries(rows, columns, values.astype(float, copy=False))


@lru_cache(maxsize=32)
def _every_cell(shape: tuple[int, int]) -> tuple[Indices, Indices]:
    return np.divmod(np.arange(shape[0] * shape[1]), shape[1])


def _tiled(cells: Entries, shape: tuple[int, int], count: int, on_rows: bool) -> Entries:
    if count == 1:
        return cells
    copy = np.arange(count)[:, None]
    if on_rows:
        rows, columns = cells.row_indices * count + copy, cells.columns * count + copy
    else:
        rows, columns = cells.row_indices + copy * shape[0], cells.columns + copy * shape[1]
    return Entries(rows.ravel(), columns.ravel(), cells.values[None].repeat(count, 0).ravel())


def matmul_places(left: tuple[int, ...], right: tuple[int, ...]) -> list[Indices]:
    """For each scalar product in left @ right: its place in the result, and in each factor."""
    height, inner, width = left[0] if left[1:] else 1, left[-1], right[1] if right[1:] else 1
    i, k, j = np.indices((height, inner, width)).reshape(3, -1)
    return [i + height * j, i + height * k, k + inner * j]


def batched_matmul(affine: Affine, values: Any, shape: tuple[int, ...], on_left: bool) -> Affine:
    require_finite(values.ravel())
    left, right = (values, positions(shape)) if on_left else (positions(shape), values)
    left, right = np.atleast_2d(left), right[:, None] if right.ndim == 1 else right
    # The last three axes are the row, the index summed over, and the column.
    left, right = np.broadcast_arrays(left[..., :, :, None], right[..., None, :, :])
    targets = positions((*left.shape[:-2], left.shape[-1]))
    rows = np.broadcast_to(targets[..., :, None, :], left.shape)
    values, columns = (left, right) if on_left else (right, left)
    return affine.mixed(Entries(rows.ravel(), columns.ravel(), values.ravel()), targets.size)
