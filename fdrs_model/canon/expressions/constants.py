"""The numbers in a model: evaluated, checked, and shared where they repeat."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom

from fdrs_model.canon.expressions.contents import hidden_arguments
from fdrs_model.canon.expressions.copies import inexact, is_sparse, parameter_value
from fdrs_model.canon.expressions.evaluation import dense, flat, masked_numeric
from fdrs_model.canon.expressions.naming import printable
from fdrs_model.canon.expressions.own_solves import support
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.definite import Symmetric
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.matrix_free import Operator
from fdrs_model.linear.sparse import Sparse

INFINITE = "an infinite value (inf)"
FEW = 1000  # entries, up to which it is quickest to compare bytes


class BadData(Exception):
    """A number that no model can use. The reader adds the name of the term."""


def all_finite(values: Any) -> bool:
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)  # quicker than `all`


def require_finite(values: Any) -> None:
    if is_sparse(values):
        values = values.data
    # A product is the quickest pass over a large matrix, and any NaN or infinity survives it.
    probe = values @ np.full(values.shape[1], 1e-10) if values.ndim == 2 else values
    if not all_finite(probe):
        raise BadData("NaN" if np.isnan(values).any() else INFINITE)


def equal(a: Any, b: Any) -> bool:
    if a is b or a.shape != b.shape or is_sparse(a) != is_sparse(b):
        return a is b
    return not ((a != b).nnz if is_sparse(a) else np.count_nonzero(a != b))


def _unchanged(old: Any, new: Any) -> bool:
    if type(old) is type(new) is np.ndarray and old.size <= FEW:
        return old.tobytes() == new.tobytes()
    return equal(old, new)


def require_values(parameters: list[Any]) -> None:
    for parameter in parameters:
        if _stored(parameter) is None:
            raise missing_value(parameter)


def missing_value(parameter: Any) -> Exception:
    name = printable(parameter.name())
    return cp.error.ParameterError(f"The parameter '{name}' has no value. Set its .value first.")


@dataclass(eq=False)
class _Shared:
    value: Any
    result: Any
    used: bool = True  # since the last sweep


class Data:
    def __init__(self) -> None:
        self.snapshots: dict[int, Any] = {}  # of a parameter with a sparsity, only its entries
        self._sparse: dict[int, Any] = {}  # the matrices of those, made when they are asked for
        self.parameter_reads = 0  # grows whenever a result depends on a parameter
        self.has_missing = False  # a NaN has been let in, in the hope that a mask leaves it out
        self.has_extended = False  # an atom of constants is infinite, as outside its domain
        self.has_integers = False  # so a running sum keeps its recurrence, whose rows give cuts
        self._operators: dict[int, tuple[Operator, Any]] = {}  # each with its image of a probe
        self._computed: dict[int, tuple[Any, Any, bool]] = {}  # node, value, whether it varies
        self._matrices: dict[tuple[Any, ...], list[_Shared]] = {}

    def refresh(self, parameters: list[Any]) -> set[int]:
        """Copy the parameters' values, and return the ids of those that changed."""
        changed, snapshots = set(), self.snapshots
        self._computed.clear()
        for parameter in parameters:
            if (value := _stored(parameter)) is None:
                raise missing_value(parameter)
            old = snapshots.get(key := id(parameter))
            if old is None or not _unchanged(old, value):
                snapshots[key] = value.copy()
                changed.add(key)
        for key in changed.intersection(self._sparse):
            del self._sparse[key]
        return changed

    def forget_values(self) -> None:
        """For a reading that starts afresh, as after one that was cut short anywhere."""
        self.snapshots, self._sparse, self._matrices = {}, {}, {}

    def entries(self, node: Any) -> Vector:
        """A constant expression's entries, without those that a parameter's sparsity rules out."""
        if type(known := self.snapshots.get(id(node))) is np.ndarray:
            return known.ravel("F")
        return flat(self.value(node) if known is None else known)

    def refresh_operators(self, operators: list[Any]) -> bool:
        """Whether any has changed. Only its products can tell what an operator holds."""
        changed = False
        for operator in operators:
            probe = np.random.default_rng(0).standard_normal(operator.shape[1])
            image, old = operator.map.apply(probe), self._operators.get(id(operator))
            if old is None or not equal(old[1], image):
                if old is not None:
                    operator.check()
                # A new map, as the old one remembers its sizes and factors.
                fresh = Operator(operator.map.operator, operator.map.name)
                self._operators[id(operator)] = fresh, image
                changed = True
        return changed

    def operator(self, operator: Any) -> Operator:
        known = self._operators.get(id(operator))
        return operator.map if known is None else known[0]

    def admit(self, values: Any) -> bool:
        """Refuse infinite coefficients, and say whether any is missing."""
        try:
            require_finite(values)
        except BadData:
            if np.isinf(values.tocoo().data if sp.issparse(values) else values).any():
                raise BadData(INFINITE) from None
            self.has_missing = True
            return True
        return False

    def value(self, node: Any) -> Any:
        """The value of a constant expression, dense or sparse, uncopied."""
        kinds = type(node).__mro__  # `isinstance` is slow on abstract classes
        if cp.Constant in kinds:
            return node.value
        if cp.Parameter in kinds:
            self.parameter_reads += 1
            known = self.snapshots.get(id(node))
            if known is None or node.sparse_idx is None:
                return parameter_value(node) if known is None else known
            if id(node) not in self._sparse:
                self._sparse[id(node)] = parameter_value(node).copy()
            return self._sparse[id(node)]
        if 0 in node.shape:
            return np.zeros(node.shape)
        if not isinstance(node, Atom):  # an indicator, say, which may read parameters
            self.parameter_reads += 1
            self.has_extended |= bool(np.isinf(value := np.asarray(node.value)).any())
            return value
        if not all(arg.is_constant() for arg in node.args):  # power(x, 0)
            return np.ones(node.shape)
        if id(node) not in self._computed:
            reads = self.parameter_reads
            for hidden in hidden_arguments(node):
                self.value(hidden)
            value = self._applied(node, [self.value(arg) for arg in node.args])
            self._computed[id(node)] = node, value, self.parameter_reads != reads
        _, value, varies = self._computed[id(node)]
        self.parameter_reads += varies
        return value

    def _applied(self, node: Any, values: list[Any]) -> Any:
        if isinstance(node, AffAtom):
            return masked_numeric(node, values)
        if isinstance(node, SuppFuncAtom):
            require_finite(values[0])
            value = np.asarray(support(node, dense(values[0])))
        else:
            value = masked_numeric(node, values)
        if np.isinf(dense(value)).any() and all(np.isfinite(dense(v)).all() for v in values):
            self.has_extended |= isinstance(node, SuppFuncAtom) or bool(node._domain())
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
        for other in known:
            if equal(other.value, value):
                other.used = True
                return other.result
        known[:] = [*known[-3:], _Shared(value, build(value))]
        return known[-1].result

    def forget_matrices(self) -> None:
        """Keep what the last reading used and what parameters hold: the rest may never return."""
        if not self._matrices:
            return
        current = {id(value) for value in (*self.snapshots.values(), *self._sparse.values())}
        for key, known in list(self._matrices.items()):
            known[:] = [k for k in known if id(k.value) in current or k.used]
            for kept in known:
                kept.used = False
            if not known:
                del self._matrices[key]


def _stored(parameter: Any) -> Any:
    if parameter.sparse_idx is None:
        return parameter_value(parameter)
    return None if parameter._value is None else inexact(parameter._value)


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
