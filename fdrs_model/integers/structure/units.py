"""The sizes of an integer model's variables, and the rows whose M is far beyond them."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.equilibration import equilibrate
from fdrs_model.engine.program import Program
from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.linear.arrays import Mask, Vector, largest
from fdrs_model.linear.sparse import Sparse

LOOSE = 1e3  # times the rest of its row, from which an M bounds next to nothing until it is fixed


def units_of(matrix: sp.csr_array, curvature: Vector, rows: Rows, x: Vector) -> Vector:
    """A unit for each column. An integer's is one, and has no say in the others'."""
    is_free, size = ~rows.is_integer, x.size
    matrix = _columns(matrix, is_free)
    matrix = matrix[np.diff(matrix.indptr) > 1]
    zeros, ends = np.zeros(size), np.zeros(matrix.shape[0])
    terms = (Term(Box(ends, ends), Sparse(matrix), ends),) if ends.size else ()
    program = Program(
        0.0, zeros, np.maximum(curvature, 0) * is_free, zeros, (), terms, zeros, zeros
    )
    lengths = np.sqrt(equilibrate(program).columns)
    reach = np.where(np.isfinite(span := rows.upper - rows.lower), span, 0.0)
    factor = largest((x / lengths)[is_free]) or np.median(
        (reach / lengths)[is_free & (reach > 0)].tolist() or [1.0]
    )
    return np.where(is_free, 2 ** np.round(np.log2(lengths * factor)), 1.0)


@dataclass(frozen=True, eq=False)
class LooseRows:
    """low ≤ continuous @ x + whole @ x ≤ high. In a relaxation a big M would swamp the tolerances,
    so the integers' bounds move these rows' ends instead."""

    continuous: sp.csr_array
    whole: sp.csr_array
    low: Vector
    high: Vector

    def box(self, lower: Vector, upper: Vector) -> Box:
        rising, falling = self.whole.maximum(0), self.whole.minimum(0)
        rising.eliminate_zeros()
        falling.eliminate_zeros()
        least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
        return Box(self.low - most, self.high - least)


def loose_apart(rows: Rows, x: Vector) -> tuple[Rows, LooseRows | None]:
    """The other rows, and the loose ones if there are any. `x` is a relaxed solution."""
    continuous, whole = (_columns(rows.matrix, own) for own in (~rows.is_integer, rows.is_integer))
    if not (is_mixed := (np.diff(continuous.indptr) > 0) & (np.diff(whole.indptr) > 0)).any():
        return rows, None
    sizes = abs(continuous) @ units_of(rows.matrix, np.zeros(x.size), rows, x)
    is_loose = is_mixed & (abs(whole).max(axis=1).toarray().ravel() > LOOSE * sizes)
    if not is_loose.any():
        return rows, None
    others = {name: getattr(rows, name)[~is_loose] for name in ("matrix", "low", "high")}
    parts = (own[is_loose] for own in (continuous, whole, rows.low, rows.high))
    return replace(rows, **others), LooseRows(*parts)


def _columns(matrix: sp.csr_array, kept: Mask) -> sp.csr_array:
    matrix = sp.csr_array(matrix @ sp.diags_array(1.0 * kept))
    matrix.eliminate_zeros()
    return matrix
