"""Expressions with variables in place of all that varies, so that one reading serves any values.

A constant expression that varies becomes a `StandIn`, whose entries are part of θ. A product of
one with the user's variables becomes a `Product`. An atom that needs a constant is spelled anew.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.quad_form import QuadForm

from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.contents import HUBER, hidden_arguments
from fdrs_model.canon.expressions.copies import with_arguments
from fdrs_model.canon.expressions.curvature import as_quad_form
from fdrs_model.canon.expressions.novelties import SCALED_HUBER
from fdrs_model.parametric.evaluation import Stacked
from fdrs_model.parametric.products import BILINEAR
from fdrs_model.parametric.roots import Root, Unrated


class Unfit(Exception):
    """No one reading of the problem holds for all values of its parameters."""


class StandIn(cp.Variable):
    """Its sign is that of the sampled values. Once a rule has relied on it, it must hold."""

    def __init__(self, source: Any, start: int, sample: Any) -> None:
        super().__init__(source.shape)
        self.source, self.span = source, slice(start, start + source.size)
        signs = np.sign(sample.reshape(len(sample), -1))
        rising, falling = (signs >= 0).all(axis=1).sum(), (signs <= 0).all(axis=1).sum()
        self._sign = 0 if not rising + falling else 1 if rising >= falling else -1
        self._sign = -1 if source.is_nonpos() else self._sign
        self.required = 0

    def relied_sign(self) -> int:
        self.required = self._sign
        return self._sign

    def is_nonneg(self) -> bool:
        return bool(self.source.is_nonneg())

    def is_nonpos(self) -> bool:
        return bool(self.source.is_nonpos())

    def is_symmetric(self) -> bool:
        return bool(self.source.is_symmetric())


class Product(Unrated, AffAtom):
    """The `original` product, with a `factor` for its argument on this `side`."""

    def __init__(self, other: Any, factor: StandIn, original: Any, side: int) -> None:
        self.factor, self.original, self.side = factor, original, side
        super().__init__(other)

    def shape_from_args(self) -> tuple[int, ...]:
        return self.original.shape

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.original.is_nonneg(), self.original.is_nonpos()

    def is_atom_convex(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        return self.factor.relied_sign() > 0

    def is_decr(self, idx: int) -> bool:
        return self.factor.relied_sign() < 0

    def numeric(self, values: list[Any]) -> Any:
        raise Unfit

    is_atom_concave = is_atom_convex


class Substitution:
    def __init__(self, sample: Stacked) -> None:
        self.varies, self._sample = sample.varies, sample
        self._standing: dict[int, StandIn] = {}
        self.size = 0  # of θ
        self._made: dict[int, tuple[Any, Any]] = {}

    def __call__(self, node: Any) -> Any:
        if not self.varies(node):
            return node
        if id(node) not in self._made:
            self._made[id(node)] = node, self._fresh(node)
        return self._made[id(node)][1]

    def stand_in(self, source: Any) -> StandIn:
        """For a scalar alone, if the expression only repeats one."""
        source = source.args[0] if type(source) is Promote else source
        if id(source) not in self._standing:
            self._standing[id(source)] = StandIn(source, self.size, self._sample.stack(source))
            self.size += source.size
        return self._standing[id(source)]

    @property
    def stand_ins(self) -> list[StandIn]:
        return list(self._standing.values())

    def _fresh(self, node: Any) -> Any:
        if isinstance(node, cp.Problem):
            return cp.Problem(self(node.objective), [self(own) for own in node.constraints])
        is_moved = type(node) in (Promote, NegExpression)
        if isinstance(node, cp.Expression) and is_constant(node) and not is_moved:
            return self.stand_in(node)
        if (respell := SPELLINGS.get(type(node))) and (spelled := respell(self, node)) is not None:
            return self(spelled)
        if any(map(self.varies, hidden_arguments(node))):
            raise Unfit
        for side, arg in enumerate(node.args if type(node) in BILINEAR else ()):
            if is_constant(arg) and self.varies(arg):
                return Product(self(node.args[1 - side]), self.stand_in(arg), node, side)
        if any(self.varies(node.args[k]) for k in NEED_CONSTANTS.get(type(node), ())):
            raise Unfit
        new = with_arguments(node, [self(arg) for arg in node.args])
        if isinstance(
            node, cp.Constraint
        ):  # it has them under other names too, and their difference
            held = {k: own for k, own in vars(new).items() if isinstance(own, cp.Expression)}
            vars(new).update({name: self(own) for name, own in held.items()})
        return new

    def is_varying_constant(self, node: Any) -> bool:
        return self.varies(node) and is_constant(node)

    def is_negative(self, matrix: Any) -> bool:
        return bool(np.trace(self._sample.stack(matrix), axis1=1, axis2=2).sum() < 0)


def _reciprocal(node: Any) -> Any:
    node = node.args[0] if type(node) is Promote else node
    return DivExpression(cp.Constant(np.ones(node.shape)), node)


def _quotient(own: Substitution, node: Any) -> Any:
    top, bottom = node.args
    return multiply(_reciprocal(bottom), top) if own.is_varying_constant(bottom) else None


def _quad_over_lin(own: Substitution, node: Any) -> Any:
    if not own.is_varying_constant(bottom := node.args[1]):
        return None
    squares = with_arguments(node, [node.args[0], cp.Constant(1.0)])
    return multiply(_reciprocal(cp.reshape(bottom, (), order="F")), squares)


def _huber(own: Substitution, node: Any) -> Any:
    if not own.varies(node.M):
        return None
    return multiply(cp.square(node.M), cp.huber(multiply(_reciprocal(node.M), node.args[0])))


def _scaled_huber(own: Substitution, node: Any) -> Any:
    x, scale = node.args
    if own.is_varying_constant(scale):
        scale = cp.reshape(scale, (), order="F")
        losses = multiply(scale, cp.huber(multiply(_reciprocal(scale), x), node.M))
        return cp.reshape(losses, node.shape, order="F")
    if not own.varies(node.M):
        return None
    return multiply(cp.square(node.M), cp.huber(multiply(_reciprocal(node.M), x), t=scale))


def _quad_form(own: Substitution, node: Any) -> Any:
    x, matrix = node.args
    if not own.varies(matrix):
        return None
    while isinstance(matrix, Wrap):
        matrix = matrix.args[0]
    matrix = matrix if matrix.ndim == 2 else cp.reshape(matrix, (1, 1), order="F")
    sign = -1.0 if own.is_negative(matrix) else 1.0
    squares = cp.sum_squares(Root(sign * matrix) @ cp.vec(x, order="F"))
    return cp.reshape(sign * squares, node.shape, order="F")


def _matmul(own: Substitution, node: Any) -> Any:
    return None if any(map(is_constant, node.args)) else as_quad_form(node)


def _relative_entropy(own: Substitution, node: Any) -> Any:
    """Against a constant it is separable, and so has a quick prox."""
    x, y = node.args
    if not own.is_varying_constant(y) or x.shape != node.shape or not x.is_affine():
        return None
    entropy = -cp.entr(x) - multiply(cp.log(y), x)
    return entropy - x + y if isinstance(node, cp.kl_div) else entropy


SPELLINGS: dict[type, Callable[[Substitution, Any], Any]] = {
    DivExpression: _quotient,
    cp.quad_over_lin: _quad_over_lin,
    HUBER: _huber,
    SCALED_HUBER: _scaled_huber,
    QuadForm: _quad_form,
    MulExpression: _matmul,
    cp.kl_div: _relative_entropy,
    cp.rel_entr: _relative_entropy,
}
NEED_CONSTANTS = {cp.dotsort: (1,)}  # by their places
