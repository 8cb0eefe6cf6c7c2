"""The chain rule through the constant expressions that make up θ, to the parameters and back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.elementwise.power import Power, PowerApprox

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.atoms import rule_for
from fdrs_model.canon.affine.variables import positions
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constants import Data
from fdrs_model.canon.expressions.copies import with_arguments
from fdrs_model.canon.expressions.evaluation import dense, flat, numeric
from fdrs_model.canon.problem import RULEBOOK
from fdrs_model.canon.reductions.base import Derived
from fdrs_model.linear.arrays import Mask, Matrix, Vector, largest
from fdrs_model.parametric.evaluation import Stacked, inputs
from fdrs_model.parametric.form import Form
from fdrs_model.parametric.products import BILINEAR, product_places
from fdrs_model.parametric.roots import Root
from fdrs_model.parametric.stacks import Each, Values, flattened, gathering, shaped, side_by_side

DIFFERENCE = 1e-6  # of the argument's size
AGREEMENT = 1e-5  # of CVXPY's gradient with a central difference, for it to be trusted
CORNER = 1e-2  # between the differences on the two sides, from which there is a corner


@dataclass(frozen=True)
class Link:
    """The Jacobian of a node in one argument, on flattened instances."""

    argument: Any
    apply: Callable[[Matrix], Matrix]
    adjoint: Callable[[Matrix], Matrix]


def _scaled(arg: Any, node: Any, slopes: Matrix, places: Any = None, targets: Any = None) -> Link:
    """Entry targets[k] of the node moves by slopes[k] times entry places[k] of the argument."""
    if places is None:
        places = np.broadcast_to(positions(arg.shape), node.shape).ravel("F")
    source = gathering(places, arg.size)
    target = gathering(np.arange(node.size) if targets is None else targets, node.size)
    return Link(
        arg,
        lambda d: target.adjoint(_product(slopes, source.apply(d))),
        lambda g: source.adjoint(_product(slopes, target.apply(g))),
    )


def _product(slopes: Matrix, rows: Matrix) -> Matrix:
    """An infinite slope does no harm where nothing moves."""
    return np.where(rows == 0, 0.0, slopes * rows)


class Chain:
    def __init__(self, form: Form, at: Stacked, maps: dict[int, list[Link]]) -> None:
        """`maps` keeps the links that are the same for all values."""
        self._form, self._at, self._maps = form, at, maps
        self.at_corner: Mask = np.zeros(at.count, dtype=bool)
        self._order: dict[int, tuple[Any, list[Link]]] = {}  # arguments first
        for stand_in in form.stand_ins:
            self._visit(stand_in.source)

    def _visit(self, node: Any) -> None:
        if id(node) not in self._order:
            for arg in filter(self._at.varies, own := inputs(node)):
                self._visit(arg)
            self._order[id(node)] = node, self._links(node) if own and node.size else []

    def pulled(self, gradient: Matrix) -> Values:
        """For each leaf that θ depends on."""
        totals, leaves = {id(s.source): gradient[:, s.span] for s in self._form.stand_ins}, {}
        for key, (node, links) in reversed(self._order.items()):
            if key not in totals:
                continue
            if not inputs(node):
                leaves[node] = shaped(totals[key], node.shape)
            for link in links:
                totals[id(link.argument)] = totals.get(id(link.argument), 0) + link.adjoint(
                    totals[key]
                )
        return leaves

    def pushed(self, changes: Values) -> Matrix:
        count, moves = self._at.count, {id(leaf): flattened(own) for leaf, own in changes.items()}
        for key, (node, links) in self._order.items():
            if key not in moves:
                each = (link.apply(moves[id(link.argument)]) for link in links)
                moves[key] = sum(each, np.zeros((count, node.size)))
        return side_by_side([moves[id(own.source)] for own in self._form.stand_ins], count)

    def _links(self, node: Any) -> list[Link]:
        at, kind = self._at, type(node)
        if isinstance(node, Derived):
            return [self._derived(node)]
        if kind is Root:
            return [self._root(node)]
        varying = list({id(arg): arg for arg in node.args if at.varies(arg)}.values())
        if kind in BILINEAR and all(map(at.varies, node.args)):
            targets, *places = product_places(node)
            others = [
                flattened(at.stack(arg))[:, own] for arg, own in zip(node.args, places, strict=True)
            ]
            triples = zip(node.args, others[::-1], places, strict=True)
            return [_scaled(arg, node, other, own, targets) for arg, other, own in triples]
        if kind is DivExpression and at.varies(node.args[1]):
            bottom, value = self._spread(node.args[1], node), flattened(at.stack(node))
            pairs = zip(node.args, (1 / bottom, -value / bottom), strict=True)
            return [_scaled(arg, node, slopes) for arg, slopes in pairs if at.varies(arg)]
        if (slope := SLOPES.get(kind)) is not None:
            return [_scaled(node.args[0], node, slope(node, flattened(at.stack(node.args[0]))))]
        if id(node) not in self._maps:
            self._maps[id(node)] = self._linear(node, varying) if rule_for(kind) else []
        return self._maps[id(node)] or [self._by_instance(node, arg) for arg in varying]

    def _spread(self, arg: Any, node: Any) -> Matrix:
        places = np.broadcast_to(positions(arg.shape), node.shape).ravel("F")
        return flattened(self._at.stack(arg))[:, places]

    def _derived(self, node: Any) -> Link:
        """A part of a complex parameter, or else a logarithm."""
        if node.function is np.real:
            return Link(node.source, np.real, np.asarray)
        if node.function is np.imag:
            return Link(node.source, np.imag, lambda g: 1j * g)
        return _scaled(node.source, node, 1 / flattened(self._at.stack(node.source)))

    def _root(self, node: Any) -> Link:
        """Only RᵀR matters, so R may move by ½ R⁻ᵀ dP, whichever factor it is."""
        half_inverse = 0.5 * np.linalg.inv(self._at.stack(node))

        def even(matrices: Matrix) -> Matrix:
            return 0.5 * (matrices + matrices.mT)

        return Link(
            node.args[0],
            lambda d: flattened(half_inverse.mT @ even(shaped(d, node.shape))),
            lambda g: flattened(even(half_inverse @ shaped(g, node.shape))),
        )

    def _linear(self, node: Any, varying: list[Any]) -> list[Link]:
        """By the reader's own rule. None at all if that needs variables of its own."""
        reader, leaves = Reader(Data(), RULEBOOK), {id(a): cp.Variable(a.shape) for a in varying}
        columns = [reader.declare(leaf).columns for leaf in leaves.values()]
        args = [
            leaves[id(a)] if id(a) in leaves else cp.Constant(self._at.value(a)) for a in node.args
        ]
        width, affine = reader.width, reader.affine(with_arguments(node, args))
        if reader.width > width:
            return []
        whole = assemble(affine.pieces, node.size, width)
        maps = [Each(whole.columns(own) if varying[1:] else whole) for own in columns]
        return [Link(arg, own.apply, own.adjoint) for arg, own in zip(varying, maps, strict=True)]

    def _by_instance(self, node: Any, arg: Any) -> Link:
        matrices = [self._jacobian(node, arg, k) for k in range(self._at.count)]

        def times(own: list[Any], rows: Matrix) -> Matrix:
            return np.array([matrix @ row for matrix, row in zip(own, rows, strict=True)])

        return Link(arg, partial(times, matrices), partial(times, [own.T for own in matrices]))

    def _jacobian(self, node: Any, arg: Any, k: int) -> Any:
        """CVXPY's own if a difference bears it out, and else by differences."""
        values = [np.asarray(dense(self._at.instance(own, k))) for own in node.args]
        point, here = np.asarray(self._at.instance(arg, k)), flat(self._at.instance(node, k))
        reach = DIFFERENCE * (np.abs(point).max() or 1.0)

        def sides(direction: Vector) -> Matrix:
            move = direction.reshape(arg.shape, order="F")
            move = 0.5 * (move + move.T) if isinstance(node, OF_SYMMETRIC) else move
            found = []
            for h in (reach, -reach):
                pairs = zip(node.args, values, strict=True)
                moved = [np.asarray(own + h * move) if a is arg else own for a, own in pairs]
                found.append((flat(numeric(node, moved)) - here) / h)
            return np.array(found)

        ahead, behind = both = sides(probe := np.random.default_rng(0).standard_normal(arg.size))
        size = np.abs(both).max() + DIFFERENCE**1.5 * largest(here) / reach
        is_smooth = largest(ahead - behind) <= CORNER * size
        self.at_corner[k] |= not is_smooth
        theirs = _cvxpys_jacobian(node, arg, values)
        miss = np.inf if theirs is None else largest(theirs @ probe - both.mean(axis=0))
        if miss <= (AGREEMENT if is_smooth else 1.0) * size:
            return theirs
        return np.column_stack([sides(unit).mean(axis=0) for unit in np.eye(arg.size)])


def _cvxpys_jacobian(node: Any, arg: Any, values: list[Any]) -> Any:
    try:
        each = zip(node.args, node._grad(values), strict=False)
        total: Any = sum(
            sp.csr_array(own if sp.issparse(own) else np.atleast_2d(own))
            for a, own in each
            if a is arg
        )
        return total.reshape(arg.size, node.size).T
    except Exception:  # many atoms have none, and each says so in its own way
        return None


OF_SYMMETRIC = (cp.lambda_max, cp.log_det, cp.tr_inv, cp.von_neumann_entr)
SLOPES: dict[type, Callable[[Any, Matrix], Matrix]] = {
    cp.exp: lambda _, x: np.exp(x),
    cp.log: lambda _, x: 1 / x,
    cp.log1p: lambda _, x: 1 / (1 + x),
    cp.logistic: lambda _, x: 1 / (1 + np.exp(-x)),
    **dict.fromkeys(
        (Power, PowerApprox), lambda node, x: (p := float(node.p.value)) * x ** (p - 1)
    ),
}
