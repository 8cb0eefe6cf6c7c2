"""From sums over remote rows, as the user wrote them, to a template for each height of data."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power

from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.curvature import NotConvex
from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.cluster.leaves import RemoteData, RemoteProduct, column_against_vector
from fdrs_model.cluster.passes.chunks import Read, Table
from fdrs_model.cluster.reading import template
from fdrs_model.cluster.reading.template import Addend, Node, NotByRows, Template, read_block
from fdrs_model.dsl.remote import RemoteNode

ENTRYWISE = (Elementwise, AddExpression, NegExpression, multiply, DivExpression, Wrap, cp.conj)


def height(node: Any) -> int | None:
    """The rows of the remote data in an expression that has not yet summed them up."""
    if isinstance(node, RemoteNode):
        return int(node.shape[0])
    found = next(filter(None, map(height, node.args)), None)
    return found if node.size > 1 or (found == 1 and node.shape) else None


def is_reduction(node: Any) -> bool:
    return height(node) is None and any(map(height, node.args))


def is_square(node: Any) -> bool:
    return isinstance(node, Power) and isinstance(node.p, cp.Constant) and node.p.value == 2


class Coefficients:
    """The expressions that all rows share, laid end to end as one vector."""

    def __init__(self, reader: Reader, local: Callable[[Any], Any]) -> None:
        self.reader, self._local = reader, local
        self.expressions: list[Any] = []
        self.width = 0
        self._nodes: dict[int, Node] = {}

    def node(self, shared: Any) -> Node:
        if id(shared) not in self._nodes:
            self._nodes[id(shared)] = self._added(self._local(shared))
        return self._nodes[id(shared)]

    def _added(self, shared: Any) -> Node:
        if shared.is_constant():
            return Node(template.fixed, (self.reader.data.value(shared),))
        if not self.reader.curvature.is_affine(shared):
            raise NotConvex(f"{describe(shared)} would have to be affine there")
        self.expressions.append(shared)
        start, self.width = self.width, self.width + shared.size
        return Node(template.coefficient, (start, shared.shape, describe(shared)))


class Rows:
    """Collects the sums over data of one height."""

    def __init__(self, count: int, coefficients: Coefficients) -> None:
        self.count, self._shared, self._data = count, coefficients.node, coefficients.reader.data
        self.curved = False  # an atom is neither affine nor a square, so one pass will not do
        self._addends: list[Addend] = []
        self._matrices: dict[str, Any] = {}
        self._vectors: dict[str, Any] = {}
        self._arrays: list[Any] = []
        self._nodes: dict[int, tuple[Any, Node]] = {}

    def add(self, node: Any, weight: float, role: str | None) -> None:
        self.curved |= role == "prox" or isinstance(node, cp.norm1)
        self._addends.append(Addend(self._summed(node), weight, role))

    def table(self, width: int) -> Table:
        arrays = (*self._matrices.values(), *self._vectors.values())
        shapes = tuple(array.shape[1:] for array in arrays)
        whole = Template(tuple(self._addends), width, len(self._matrices), shapes)
        return Table(arrays, whole.matrices, partial(_reader, whole, tuple(self._arrays)))

    def _summed(self, node: Any) -> Node:
        if type(node) is MulExpression:
            return Node(template.inner_product, (), tuple(map(self._vector, node.args)))
        if not isinstance(node, Sum | cp.norm1 | cp.quad_over_lin):
            raise NotByRows(f"{describe(node)} is not a sum over the rows")
        rest = [self._shared(arg) for arg in node.args[1:]]
        return Node(template.atom, (type(node), ()), (self._rows(node.args[0]), *rest))

    def _vector(self, node: Any) -> Node:
        if isinstance(node, transpose):
            return self._rows(node.args[0])
        if node.shape[0] == 1 and node.is_constant() and not survey(node).remote:
            return self._sliced(dense(self._data.value(node)).ravel())
        return self._rows(node)

    def _rows(self, node: Any) -> Node:
        """For an expression with the rows along its first axis, or flattened from one."""
        if id(node) not in self._nodes:
            found = self._by_kind(node) if node.shape and not node.shape[0] % self.count else None
            self._nodes[id(node)] = node, found or self._evaluated(node)
        return self._nodes[id(node)][1]

    def _evaluated(self, node: Any) -> Node:
        if isinstance(node, cp.Variable):
            raise NotByRows(f"the variable {describe(node)} has an entry for each row")
        if node.shape[:1] != (self.count,) or survey(node).remote or not node.is_constant():
            raise NotByRows(f"{describe(node)} does not keep each row to itself")
        return self._sliced(self._data.value(node))

    def _sliced(self, values: Any) -> Node:
        self._arrays.append(sp.csr_array(values) if sp.issparse(values) else values)
        return Node(template.numpy_rows, (len(self._arrays) - 1,))

    def _by_kind(self, node: Any) -> Node | None:
        if isinstance(node, ENTRYWISE):
            return self._atom(node, [self._broadcast(arg, node) for arg in node.args])
        row = (node.shape[0] // self.count, *node.shape[1:])
        if isinstance(node, Promote | broadcast_to):
            argument = self._broadcast(node.args[0], node)
            return Node(template.shaped, (type(node), row, ()), (argument,))
        if isinstance(node, cp.reshape) and self._keeps_rows(node):
            return Node(template.shaped, (cp.reshape, row, ("F",)), (self._rows(node.args[0]),))
        return self._unflattened(node) if row[0] == 1 else None

    def _keeps_rows(self, node: Any) -> bool:
        shapes = node.shape, node.args[0].shape
        whole = all(s and (s[0] == self.count or len(s) == 1) for s in shapes)
        return whole and (node.order == "F" or node.size == self.count)

    def _unflattened(self, node: Any) -> Node | None:
        if isinstance(node, RemoteData):
            return Node(template.dask_rows, (_place(self._vectors, node.array),))
        if isinstance(node, RemoteProduct):
            settings = _place(self._matrices, node.array), describe(node)
            return Node(template.product, settings, (self._shared(node.args[0]),))
        if not node.args or node.args[0].shape[:1] != (self.count,):
            return None
        first = node.args[0]
        if isinstance(node, index | special_index):
            return self._indexed(node, first)
        if first.ndim != 2:
            return None
        if isinstance(node, Hstack):
            return self._atom(node, [self._rows(arg) for arg in node.args])
        if type(node) is MulExpression or (isinstance(node, AxisAtom) and node.axis in (1, -1)):
            return self._atom(node, [self._rows(first), *map(self._shared, node.args[1:])])
        return None

    def _indexed(self, node: Any, source: Any) -> Node | None:
        key = node._orig_key if isinstance(node, index) else node.key
        if not isinstance(key, tuple) or len(key) != 2:
            return None
        if isinstance(key[0], slice) and key[0].indices(self.count) == (0, self.count, 1):
            return Node(template.columns, (key[1],), (self._rows(source),))
        if np.shape(key[1]) == node.shape and np.array_equal(key[0], np.arange(self.count)):
            return Node(template.picked, (), (self._rows(source), self._sliced(np.array(key[1]))))
        return None

    def _broadcast(self, arg: Any, node: Any) -> Node:
        if arg.ndim == node.ndim and arg.shape[0] == node.shape[0]:
            return self._rows(arg)
        if node.shape == arg.shape * 2 == (self.count, self.count) and height(arg):
            raise NotByRows(column_against_vector(self.count))
        return self._shared(arg)

    def _atom(self, node: Any, arguments: list[Node]) -> Node:
        self.curved |= not (isinstance(node, AffAtom) or is_square(node) or node.is_constant())
        if isinstance(node, AddExpression):
            return Node(template.addition, (AddExpression,), tuple(arguments))
        data = [
            self._data.scalar(setting) if isinstance(setting, cp.Expression) else setting
            for setting in node.get_data() or ()
        ]
        built = Node(template.atom, (type(node), data), tuple(arguments))
        if getattr(node, "keepdims", False):  # some norms leave it out of their data
            return Node(template.shaped, (cp.reshape, (1, *node.shape[1:]), ("F",)), (built,))
        return built


def _place(arrays: dict[str, Any], array: Any) -> int:
    arrays.setdefault(array.name, array)
    return list(arrays).index(array.name)


def _reader(whole: Template, arrays: Sequence[Any], span: slice) -> Read:
    return partial(read_block, whole, [array[span] for array in arrays])
