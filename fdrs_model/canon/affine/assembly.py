"""From the pieces of an affine function to the linear map that is quickest for them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from fdrs_model.canon.affine.cancellation import cleaned
from fdrs_model.canon.affine.pieces import (
    Affine,
    Entries,
    Piece,
    Through,
    concatenated,
    same_pieces,
    stacked,
)
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Sum, compose
from fdrs_model.linear.csr import from_sorted
from fdrs_model.linear.dense import Dense, Kronecker
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import SMALL, Sparse, scale_rows

DENSE_SHARE = 0.5  # a block this full is smaller and quicker stored dense
MOST_CORES = 8  # more matrices than this in one map are joined, to spare the loop over them
SORTED = 5000  # up to this many entries, NumPy sorts them sooner than SciPy sets out
MOST_GROWTH = 4  # a product of sparse matrices is multiplied out unless it grows more than this


def assemble(pieces: Sequence[Piece], height: int, width: int) -> LinearMap:
    sparse = [piece for piece in pieces if isinstance(piece, Entries)]
    if len(sparse) == len(pieces):
        return _by_density(_listed(sparse, height, width))
    heavy = [_through(piece, height, width) for piece in _shared(pieces)]
    parts = [*heavy, _listed(sparse, height, width)] if sparse else heavy
    if len(parts) == 1:
        return _by_density(parts[0])
    crowded = len(parts) > MOST_CORES
    loose = [p for p in parts if isinstance(p, Selection | Sparse) or (crowded and p.explicit)]
    if len(loose) > 1:
        matrices = [part.to_sparse() for part in loose]
        joined = Sparse(
            _added(matrices) if crowded else sp.csr_array(sum(matrices[1:], matrices[0]))
        )
        parts = [*(part for part in parts if part not in loose), _by_density(joined)]
    return parts[0] if len(parts) == 1 else Sum(parts)


def _added(matrices: list[sp.csr_array]) -> sp.csr_array:
    """A sum of many matrices in one pass."""
    cells = [matrix.tocoo() for matrix in matrices]
    every = concatenated([Entries(cell.row, cell.col, cell.data) for cell in cells])
    return sp.csr_array((every.values, (every.rows, every.columns)), matrices[0].shape)


def _listed(pieces: Sequence[Entries], height: int, width: int) -> LinearMap:
    if not pieces:
        return Selection(np.zeros(height, dtype=np.intp), np.zeros(height), width)
    if len(pieces) == 1 and pieces[0].rows is None:
        return Selection(pieces[0].columns, pieces[0].values, width)
    if (count := sum(piece.values.size for piece in pieces)) <= SORTED:
        return Sparse(_few(concatenated(pieces), height, width))
    kind = np.int32 if max(height, width, count) < 2**31 else np.int64
    if all(piece.rows is None for piece in pieces):  # differences: the rows are already in order
        values = np.column_stack([piece.values for piece in pieces]).ravel()
        columns = np.column_stack([piece.columns.astype(kind) for piece in pieces]).ravel()
        starts = len(pieces) * np.arange(height + 1, dtype=kind)
        matrix = sp.csr_array((values, columns, starts), (height, width))
        matrix.sum_duplicates()
    else:
        every = concatenated(pieces)
        cells = every.row_indices.astype(kind), every.columns.astype(kind)
        matrix = sp.csr_array((every.values, cells), (height, width))
    if matrix.nnz < count:
        every = concatenated(pieces)
        sizes = sp.csr_array((np.abs(every.values), (every.rows, every.columns)), (height, width))
        matrix.data = cleaned(matrix.data, sizes.data)
    matrix.eliminate_zeros()
    return Sparse(matrix)


def _few(every: Entries, height: int, width: int) -> sp.csr_array:
    rows, columns, values = every.row_indices, every.columns, every.values
    cells = rows * width + columns
    if np.count_nonzero(cells[1:] <= cells[:-1]):
        order = cells.argsort(kind="stable")
        cells, values = cells[order], values[order]
        if np.count_nonzero(new := cells[1:] != cells[:-1]) < new.size:
            starts = np.concatenate([[0], new.nonzero()[0] + 1])
            sizes = np.add.reduceat(np.abs(values), starts)
            order, values = order[starts], cleaned(np.add.reduceat(values, starts), sizes)
        rows, columns = rows[order], columns[order]
    else:
        columns, values = columns.copy(), values.copy()  # SciPy may work on them in place
    if np.count_nonzero(values) < values.size:
        kept = values != 0
        rows, columns, values = rows[kept], columns[kept], values[kept]
    return from_sorted(rows, columns, values, (height, width))


def _by_density(linear: LinearMap) -> LinearMap:
    """A sparse map as a selection or a dense block, if that is what it turned out to be."""
    if not isinstance(linear, Sparse):
        return linear
    matrix, (height, width) = linear.matrix, linear.shape
    count = matrix.indptr[-1]
    if count == height and (np.diff(matrix.indptr) == 1).all():
        return Selection(matrix.indices.astype(np.intp), matrix.data, width)
    if count > SMALL:
        used = np.flatnonzero(linear.touched())
        if count > DENSE_SHARE * height * used.size:
            block = matrix if used.size == width else matrix[:, used]
            return compose(Dense(block.toarray()), Selection(used, None, width))
    return linear


def _shared(pieces: Sequence[Piece]) -> list[Through]:
    """The heavy pieces, with all uses of one matrix made into one product."""
    by_core: dict[int, list[Through]] = defaultdict(list)
    for piece in pieces:
        if isinstance(piece, Through):
            by_core[id(piece.core)].append(piece)
    result = []
    for uses in by_core.values():
        runs: list[list[Through]] = []
        for use in uses:
            if runs and same_pieces(runs[-1][0].inner, use.inner):
                runs[-1].append(use)
            else:
                runs.append([use])
        merged = [Through(_joined_lefts(run), run[0].core, run[0].inner) for run in runs]
        core = uses[0].core
        many = len(merged) > 2 and isinstance(core, Dense)
        result += [_on_many_columns(merged)] if many else merged
    return result


def _joined_lefts(uses: list[Through]) -> Entries:
    return uses[0].left if len(uses) == 1 else concatenated([use.left for use in uses])


def _on_many_columns(uses: list[Through]) -> Through:
    matrix = uses[0].core.to_dense()
    height, width = matrix.shape
    inner = stacked([Affine(use.inner, np.zeros(width)) for use in uses])
    lefts = [
        Entries(use.left.row_indices, use.left.columns + k * height, use.left.values)
        for k, use in enumerate(uses)
    ]
    return Through(concatenated(lefts), Kronecker(matrix, len(uses), False), inner.pieces)


def _through(piece: Through, height: int, width: int) -> LinearMap:
    core = piece.core
    left = _by_density(_listed([piece.left], height, core.shape[0]))
    inner = assemble(piece.inner, core.shape[1], width)
    if isinstance(core, Sparse) and isinstance(inner, Selection | Sparse):
        right = _sparse_product(core, inner)
        if isinstance(right, Sparse) and isinstance(left, Selection | Sparse):
            return _sparse_product(left, right)
        return compose(left, right)
    if isinstance(core, Dense) and 2 * height <= core.shape[0]:
        return compose(Dense(left.to_sparse() @ core.matrix), inner)
    return compose(left, compose(core, inner))


def _sparse_product(outer: LinearMap, inner: LinearMap) -> LinearMap:
    lazy = compose(outer, inner)
    if lazy is outer or lazy is inner:
        return lazy
    if isinstance(outer, Selection) and outer.whole and outer.invertible:
        return Sparse(scale_rows(inner.to_sparse(), outer.scales))
    if isinstance(inner, Selection) and inner.unit and isinstance(inner.key, slice):
        matrix, start = outer.to_sparse(), inner.key.start
        columns = matrix.indices + start if start else matrix.indices
        return Sparse(sp.csr_array((matrix.data, columns, matrix.indptr), lazy.shape))
    if lazy.entries() > MOST_GROWTH * (outer.entries() + inner.entries()) + SMALL:
        return lazy
    return Sparse(lazy.to_sparse())
