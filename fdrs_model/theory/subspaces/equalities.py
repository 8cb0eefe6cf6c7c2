"""The choice of a projector onto Au = b."""

from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.fill import estimate_fill
from fdrs_model.linear.sparse import Sparse
from fdrs_model.theory.subspaces.base import Constrained
from fdrs_model.theory.subspaces.dense import DenseEqualities
from fdrs_model.theory.subspaces.iterative import IterativeEqualities
from fdrs_model.theory.subspaces.sparse import SparseEqualities, saddle_matrix

SMALL = 40_000  # up to this many cells, a dense product beats the overhead of a sparse solve
DENSE = 0.05  # above this share of nonzeros, the factors fill in anyway
MOST_CELLS = 50_000_000  # 400 MB, and a factorization holds a few arrays of that size


def suits_dense(map: LinearMap) -> bool:
    cells = map.shape[0] * map.shape[1]
    if not map.explicit or cells > MOST_CELLS:
        return False
    return cells <= SMALL or map.entries() >= DENSE * cells


def equalities(map: LinearMap, rhs: Vector) -> Constrained:
    """{u : map @ u = rhs}, factorized if its entries are at hand and the factors fit in memory."""
    if suits_dense(map):
        return DenseEqualities(map.to_dense(), rhs)
    if map.explicit and map.entries() <= MOST_CELLS:
        matrix = map.to_sparse()
        if estimate_fill(saddle_matrix(matrix)).fits:
            return SparseEqualities(Sparse(matrix), rhs)
    return IterativeEqualities(map, rhs)
