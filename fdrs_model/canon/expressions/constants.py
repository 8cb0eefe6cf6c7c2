"""The numbers in a model: evaluated, checked, and shared where they repeat."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from fdrs_model.canon.expressions.contents import hidden_arguments
from fdrs_model.canon.expressions.evaluation import dense, numeric
from fdrs_model.linear.arrays import Matrix
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.definite import Symmetric
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.sparse import Sparse


class BadData(Exception):
    """A number that no model can use. The reader adds the name of the term."""


def require_finite(values: Any) -> None:
    if sp.issparse(values):
        values = values.data
    # A product is the quickest pass over a large matrix, and any NaN or infinity survives it.
    probe = values @ np.full(values.shape[1], 1e-10) if values.ndim == 2 else values
    if not np.isfinite(probe).all():
        raise BadData("NaN" if np.isnan(values).any() else "an infinite value (inf)")


def equal(a: Any, b: Any) -> bool:
    if a is b or a.shape != b.shape or sp.issparse(a) != sp.issparse(b):
        return a is b
    return bool((a != b).nnz == 0 if sp.issparse(a) else (a == b).all())


class Data:
    def __init__(self) -> None:
        self.snapshots: dict[int, Any] = {}
        self.parameter_reads = 0  # grows whenever a result depends on a parameter
        self._computed: dict[int, tuple[Any, Any, bool]] = {}  # node, value, whether it varies
        self._matrices: dict[tuple[Any, ...], list[tuple[Any, Any]]] = {}

    def refresh(self, parameters: list[Any]) -> set[int]:
        """Copy the parameters' values, and return the ids of those that changed."""
        changed = set()
        self._computed.clear()
        for parameter in parameters:
            sparse = parameter.sparse_idx is not None
            value = parameter.value_sparse if sparse else parameter.value
            if value is None:
                raise cp.error.ParameterError(
                    f"The parameter '{parameter.name()}' has no value. Set its .value first."
                )
            value = sp.csr_array(value) if sp.issparse(value) and value.ndim == 2 else dense(value)
            old = self.snapshots.get(id(parameter))
            if old is None or not equal(old, value):
                self.snapshots[id(parameter)] = value.copy()
                changed.add(id(parameter))
        return changed

    def value(self, node: Any) -> Any:
        """The value of a constant expression, dense or sparse, uncopied."""
        if isinstance(node, cp.Constant):
            return node.value
        if isinstance(node, cp.Parameter):
            self.parameter_reads += 1
            known = self.snapshots.get(id(node))
            return node.value if known is None else known
        if 0 in node.shape:
            return np.zeros(node.shape)
        if not isinstance(node, Atom):
            return node.value
        if not all(arg.is_constant() for arg in node.args):  # power(x, 0)
            return np.ones(node.shape)
        if id(node) not in self._computed:
            reads = self.parameter_reads
            for hidden in hidden_arguments(node):
                self.value(hidden)
            value = numeric(node, [self.value(arg) for arg in node.args])
            self._computed[id(node)] = node, value, self.parameter_reads != reads
        _, value, varies = self._computed[id(node)]
        self.parameter_reads += varies
        return value

    def scalar(self, node: Any) -> float:
        value = dense(self.value(node))
        require_finite(value)
        return float(value.item())

    def matrix(self, value: Any) -> LinearMap:
        """One map for all equal matrices: CVXPY copies a matrix each time that it is written."""
        return self._shared("map", value, _as_map)

    def symmetric(self, value: Any) -> Symmetric:
        return self._shared("symmetric", value, _as_symmetric)

    def _shared(self, kind: str, value: Any, build: Any) -> Any:
        cells = value.data if sp.issparse(value) else value
        sample = cells.flat[:: max(1, cells.size // 16)].tobytes()
        known = self._matrices.setdefault((kind, value.shape, sample), [])
        for other, result in known:
            if equal(other, value):
                return result
        known[:] = [*known[-3:], (value, build(value))]
        return known[-1][1]

    def forget_matrices(self) -> None:
        """Drop what was shared for parameter values that may never return."""
        current = {id(value) for value in self.snapshots.values()}
        for key, known in list(self._matrices.items()):
            known[:] = [(value, result) for value, result in known if id(value) in current]
            if not known:
                del self._matrices[key]


def _floats(value: Any) -> Any:
    if sp.issparse(value):
        matrix = sp.csr_array(value, dtype=float)
        if not matrix.has_canonical_format or not matrix.data.all():
            matrix = matrix.copy()
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
    else:
        matrix = _contiguous(np.asarray(value, dtype=float))
    require_finite(matrix)
    return matrix


def _contiguous(matrix: Matrix) -> Matrix:
    return matrix if matrix.flags.forc else np.ascontiguousarray(matrix)


def _as_map(value: Any) -> LinearMap:
    return Sparse(_floats(value)) if sp.issparse(value) else Dense(_floats(value))


def _as_symmetric(value: Any) -> Symmetric:
    return Symmetric(_floats(value))
