"""What a sparse factorization would cost, known before it is started."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree, reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from fdrs_model.linear.arrays import Indices, Mask, Vector
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.memory import most_entries, require

CHEAP_FLOPS = 2e9  # an upper bound this low is not worth sharpening
MOST_WALKED = 100_000  # entries of the factor that are counted, beyond one for each row
SLOW_ORDER = 2e10  # an envelope from which the search for an order may take seconds
ORDERING_BYTES = 100  # for each entry, in the copies and workspace of SuperLU or qdldl
PEELS = 14
CROWDED = 45
THIN = 1e-3  # the flops of an envelope over its size cubed; a full one has a third
MOST_PEELED = 1e8
BORDER_SHARE = 0.25  # of the columns: so many long rows cost less as a border than as a full block
FULL_GRAM = 0.25  # the density from which no order keeps the factor of a Gram matrix sparse


@dataclass(frozen=True, eq=False)
class Fill:
    """The size of a Cholesky factor under a fill-reducing order, or a bound on it."""

    entries: float
    flops: float
    order: Indices | None = None  # of elimination

    @property
    def loose(self) -> bool:
        """Without an order it is only a bound, which may be a hundred times too high."""
        return self.order is None

    @property
    def fits(self) -> bool:
        return self.entries <= most_entries()


def estimate_fill(matrix: sp.sparray) -> Fill:
    """The fill of a matrix with a symmetric pattern."""
    size = matrix.shape[0]
    pattern = sp.csr_array(matrix, copy=False)
    pattern = sp.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    # Any good order puts nearly full rows last, and they would slow the search for one.
    crowded = np.diff(pattern.indptr) > max(100, 3 * np.sqrt(size))
    kept, border = np.flatnonzero(~crowded), int(crowded.sum())
    core = pattern[kept][:, kept] if border else pattern
    if not core.nnz:
        return Fill(border * size, border**2 * float(size))
    bound = _peeled_bound(core, border)
    if bound is not None and bound.loose:
        return bound
    inner = _minimum_degree(core) if bound is None else bound.order
    order = np.concatenate([kept[inner], np.flatnonzero(crowded)])
    if bound is not None:
        return replace(bound, order=order)
    lower = sp.csr_array(sp.tril(pattern[order][:, order], -1))
    entries, flops = _column_counts(lower).sum(axis=1)
    return Fill(float(entries), float(flops), order)


def _envelope(pattern: sp.csr_array) -> Indices:
    """The height of each column of the envelope, which holds the factor."""
    size = pattern.shape[0]
    place = np.empty(size, dtype=np.intp)
    place[reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(size)
    first, filled = place.copy(), np.diff(pattern.indptr) > 0
    first[filled] = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1][filled])
    opened = np.bincount(np.minimum(first, place), minlength=size)
    return np.cumsum(opened - 1.0)


def sparsest_nodes(matrix: sp.csr_array, rng: np.random.Generator) -> Mask:
    """Those with fewer entries than any neighbour, so no two meet. The diagonal must be stored."""
    rank = np.diff(matrix.indptr) + rng.random(matrix.shape[0])
    return np.minimum.reduceat(rank[matrix.indices], matrix.indptr[:-1]) == rank


def _peeled_bound(pattern: sp.csr_array, border: int) -> Fill | None:
    """The fill, if eliminating the sparsest nodes a few times shows it to be slight or total.

    That is far quicker than a search for an order, which takes longest where all fills in. It
    leaves little of a network, and of a random pattern a block that no order can help.
    """
    rng, entries, flops = np.random.default_rng(0), border**2 / 2, border**3 / 3
    left, peeled = np.arange(pattern.shape[0]), []
    for peel in range(PEELS + 1):
        heed()
        size, widths = pattern.shape[0], _envelope(pattern)
        bordered = widths + border
        if flops + bordered @ bordered <= CHEAP_FLOPS:
            return Fill(entries + bordered.sum(), flops + bordered @ bordered)
        if not peel:
            is_slow = bordered @ bordered > SLOW_ORDER
            pattern = sp.csr_array(pattern + sp.eye_array(size))
            given = pattern.nnz
        elif pattern.nnz > given and widths @ widths < THIN * size**3:
            return None  # a mesh, which only grows denser
        degrees = np.diff(pattern.indptr)
        lowest = sparsest_nodes(pattern, rng)
        heights = degrees[lowest] - 1.0
        if np.median(degrees) > CROWDED or lowest.all() or heights @ heights > MOST_PEELED:
            break
        entries, flops = entries + (heights + border).sum(), flops + ((heights + border) ** 2).sum()
        peeled.append(left[lowest])
        left, rest = left[~lowest], pattern[~lowest]
        links = rest[:, lowest]
        pattern = sp.csr_array(rest[:, ~lowest] + links @ links.T)
    if is_slow and np.median(degrees) > CROWDED / 3 and widths @ widths > size**3 / 12:
        return Fill(
            (size + border) ** 2 / 2, (size + border) ** 3 / 3, np.concatenate([*peeled, left])
        )
    return None


def _minimum_degree(pattern: sp.csr_array) -> Indices:
    """SciPy offers this order only with a factorization, so we ask for one that keeps nothing."""
    dominant = sp.csc_array(pattern + pattern.shape[0] * sp.eye_array(pattern.shape[0]))
    dominant.indices, dominant.indptr = (
        a.astype(np.intc) for a in (dominant.indices, dominant.indptr)
    )
    require(ORDERING_BYTES * (dominant.nnz + 5 * dominant.shape[0]), "Ordering a sparse matrix")
    empty = spilu(
        dominant,
        drop_tol=1e9,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.argsort(empty.perm_c)


def _elimination_tree(lower: sp.csr_array) -> list[int]:
    """Each node's parent. A spanning forest whose edges weigh their later end has the same tree."""
    size = lower.shape[0]
    weights = np.repeat(np.arange(size, dtype=float), np.diff(lower.indptr))
    places = lower.indices.astype(np.intc), lower.indptr.astype(np.intc)
    forest = minimum_spanning_tree(sp.csr_array((weights, *places), lower.shape)).tocoo()
    early, late = np.minimum(forest.row, forest.col), np.maximum(forest.row, forest.col)
    order = np.argsort(late, kind="stable")
    parent, top = [size] * size, list(range(size))
    for node, row in zip(early[order].tolist(), late[order].tolist(), strict=True):
        while (above := top[node]) != node:
            top[node], node = row, above
        parent[node] = top[node] = row
    return parent


def _column_counts(lower: sp.csr_array) -> Vector:
    """Estimated by walking the subtrees of a random sample of the rows, for a bounded time.

    Each column's entries, and their squares.
    """
    size, parent = lower.shape[0], _elimination_tree(lower)
    counts, visited, walked, rows = [0] * size, [-1] * size, 0, 0
    for row in np.random.default_rng(0).permutation(size).tolist():
        visited[row], rows = row, rows + 1
        for node in lower.indices[lower.indptr[row] : lower.indptr[row + 1]].tolist():
            while visited[node] != row:
                visited[node], walked = row, walked + 1
                counts[node] += 1
                node = parent[node]
        if walked + 10 * rows > MOST_WALKED + size:
            break
    seen, share = np.array(counts, dtype=float), rows / size
    return np.array([seen / share, seen * (seen - 1 + share) / share**2])
