"""A complex problem on the real and imaginary parts of its variables."""

from collections import defaultdict
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import skew_symmetric_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import PSD, SOC, Equality, Zero
from cvxpy.constraints.exponential import OpRelEntrConeQuad
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS

from fdrs_model.canon.affine.variables import triangles
from fdrs_model.canon.expressions.building import added, constant, negated, problem_like, product
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.copies import inexact, is_sparse, with_arguments
from fdrs_model.canon.expressions.evaluation import Evaluator, flat
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.expressions.objective_value import ObjectiveValue
from fdrs_model.canon.reductions.base import Derived, Parts, Reduction
from fdrs_model.canon.reductions.rounding import RoundingRows
from fdrs_model.dsl.operators.product import OperatorProduct

# CVXPY's rules for atoms that act on each part alone, and for products.
SEPARABLE, BILINEAR = CANON_METHODS[cp.reshape], CANON_METHODS[cp.multiply]


class ComplexParts(Reduction):
    """CVXPY's rules, on a walk of our own: its walk copies an expression once for each path to it,
    puts `abs` into a concave norm, and loses a norm's keepdims and a variable's zeros."""

    def __init__(self, original: cp.Problem, variables: list[Any]) -> None:
        super().__init__()
        self._objective = ObjectiveValue(original)
        self._made: dict[int, Parts] = {}
        self._imaginary: dict[int, int] = defaultdict(get_id)  # ids of constraints' second parts
        self._orders: dict[int, int] = {}  # of the Hermitian matrices that must be semidefinite
        self._dualless: set[int] = set()
        self._rounding: list[RoundingRows] = []
        self._last: tuple[Evaluator, float | None] | None = None
        self._leaves = {leaf.id: self._variable(leaf) for leaf in variables}
        cost = self._both(original.objective.expr)[0]
        constraints = []
        for own in {id(own): own for own in original.constraints}.values():
            constraints += self._constraint(own)
            self.sides.append([(side, self._parts(side)) for side in own.args])
        for leaf in variables:
            if leaf.is_complex() and (leaf.attributes["PSD"] or leaf.attributes["NSD"]):
                real, imaginary = self._both(leaf)
                block = cp.bmat([[real, -imaginary], [imaginary, real]])
                constraints.append(PSD(block if leaf.attributes["PSD"] else -block))
        self.problem = problem_like(original, cost, constraints)
        self._made.clear()

    def holds(self) -> bool:
        return all(rows.hold() for rows in self._rounding)

    def objective(self, at: Evaluator) -> float | None:
        """The user's own, which has the value of the reduced one."""
        if self._last is None or self._last[0] is not at:
            theirs = Evaluator(self.point(at.point), at.monotone, at.masks)
            self._last = at, self._objective(theirs)
            at.clipped |= theirs.clipped
        return self._last[1]

    def split(self, leaf: Any, value: Any) -> Parts:
        if leaf.is_real():
            return value, None
        if leaf.is_hermitian():
            return value.real, flat(value.imag)[off_diagonal(leaf.shape)[0]]
        return value.real, value.imag

    def joined(self, node: Any, values: Parts) -> Any:
        real, imaginary = values
        if imaginary is None:
            return real
        if imaginary.shape != node.shape:  # a Hermitian matrix's upper triangle
            (upper, lower), entries = off_diagonal(node.shape), np.zeros(node.size)
            entries[upper], entries[lower] = imaginary, -imaginary
            imaginary = entries.reshape(node.shape, order="F")
        return 1j * imaginary if real is None else real + 1j * imaginary

    def duals(self, reduced: dict[int, Any]) -> dict[int, Any]:
        duals = {key: dual for key, dual in reduced.items() if key not in self._dualless}
        for key, second in self._imaginary.items():
            if second in duals and key not in self._dualless:
                duals[key] = duals.get(key, 0.0) + 1j * duals.pop(second)
        for key, n in self._orders.items():
            if (both := duals.get(key)) is not None:  # its two copies of each part may differ
                real = both[..., :n, :n] + both[..., n:, n:]
                duals[key] = real + 1j * (both[..., n:, :n] - both[..., :n, n:])
        return duals

    def _variable(self, leaf: Any) -> Parts:
        real = imaginary = stored = None
        if leaf.is_real():
            real = leaf
        elif leaf.is_hermitian() and not leaf.is_imag():
            real, (upper, lower) = (
                cp.Variable(leaf.shape, symmetric=True),
                off_diagonal(leaf.shape),
            )
            imaginary = constant(np.zeros(leaf.shape))
            if count := upper.size:
                cells = np.concatenate([upper, lower]), np.tile(np.arange(count), 2)
                signs = sp.csr_array((np.repeat([1.0, -1.0], count), cells), (leaf.size, count))
                stored = cp.Variable(count)
                imaginary = _skew(cp.reshape(product(signs, stored), leaf.shape, order="F"))
        else:
            pattern = {name: leaf.attributes[name] for name in ("diag", "sparsity")}
            real = None if leaf.is_imag() else cp.Variable(leaf.shape, **pattern)
            imaginary = stored = cp.Variable(leaf.shape, **pattern)
        self.variables[leaf.id] = leaf, (real, stored)
        return real, imaginary

    def _parts(self, node: Any) -> Parts:
        if (parts := self._made.get(id(node))) is None:
            parts = self._made[id(node)] = self._fresh(node)
        return parts

    def _both(self, node: Any) -> Parts:
        return tuple(_or_zero(part, node) for part in self._parts(node))

    def _fresh(self, node: Any) -> Parts:
        kinds = type(node).__mro__  # `isinstance` is slow on abstract classes
        if cp.Constant in kinds:
            return _constant(node)
        if cp.Variable in kinds:
            return self._leaves[node.id]
        if cp.Parameter in kinds:
            return _parameter(node)
        if Atom not in kinds:
            if survey(node).complex:
                raise _no_rule(node)
            return node, None
        pairs = [self._parts(arg) for arg in node.args]
        reals, imaginaries = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        if all(part is None for part in imaginaries):
            return node if _same(reals, node.args) else with_arguments(node, reals), None
        if _is_of_length(node) and imaginaries[0] is not None:
            parts = [cp.vec(part, order="F") for part in pairs[0] if part is not None]
            return with_arguments(node, [cp.hstack(parts), *reals[1:]]), None
        rule = CANON_METHODS.get(type(node))
        if rule is SEPARABLE or type(node) is OperatorProduct:
            return _applied(node, reals), _applied(node, imaginaries)
        if rule is BILINEAR:
            return _product(node, *pairs)
        if rule is None:
            raise _no_rule(node)
        return tuple(
            cp.reshape(part, node.shape, order="F")
            if part is not None and part.shape != node.shape and part.size == node.size
            else part
            for part in rule(node, reals, imaginaries, self._imaginary)
        )

    def _constraint(self, own: Any) -> list[Any]:
        pairs = [self._parts(arg) for arg in own.args]
        reals, imaginaries = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        if all(part is None for part in imaginaries):
            return [own if _same(reals, own.args) else own.copy(reals)]
        if (rule := CANON_METHODS.get(type(own))) is None:
            raise _no_rule(own)
        parts = [c for some in rule(own, reals, imaginaries, self._imaginary) for c in some or ()]
        if isinstance(own, PSD):
            self._orders[own.id] = own.shape[-1]
        elif isinstance(own, SOC | OpRelEntrConeQuad):
            self._dualless.add(own.id)
        elif isinstance(own, Equality | Zero) and len(parts) == 2:
            self._rounding.append(RoundingRows(parts))
            return self._rounding[-1].trimmed()
        return parts


def _no_rule(node: Any) -> Exception:
    return cp.SolverError(f"FDRS has no rule for the complex numbers in {describe(node)}.")


def _is_of_length(node: Any) -> bool:
    """Whether it depends on its first argument's length alone, so that the parts can be stacked.
    CVXPY's rules would make an expression for each entry, or a cone."""
    is_kind = isinstance(node, cp.quad_over_lin) or (isinstance(node, cp.Pnorm) and node.p == 2)
    return is_kind and node.axis is None and not node.shape


def _same(these: list[Any], those: list[Any]) -> bool:
    return all(this is that for this, that in zip(these, those, strict=True))


def _or_zero(part: Any, node: Any) -> Any:
    return constant(np.zeros(node.shape)) if part is None else part


def off_diagonal(shape: tuple[int, ...]) -> tuple[Any, Any]:
    upper, lower = triangles(shape)
    return upper[upper != lower], lower[upper != lower]


def _skew(matrix: Any) -> Any:
    return skew_symmetric_wrap(matrix) if matrix.ndim == 2 else matrix


def _constant(node: Any) -> Parts:
    if not np.iscomplexobj(value := node.value):
        return node, None
    real, imaginary = inexact(value.real).copy(), inexact(value.imag).copy()
    has_real = np.count_nonzero(real.data if is_sparse(real) else real)
    return constant(real) if has_real or not abs(imaginary).sum() else None, constant(imaginary)


def _parameter(leaf: Any) -> Parts:
    if leaf.is_real():
        return leaf, None
    imaginary = Derived(leaf, np.imag)
    if leaf.is_imag():
        return None, imaginary
    if leaf.is_hermitian():
        return Derived(leaf, np.real, symmetric=True), _skew(imaginary)
    return Derived(leaf, np.real), imaginary


def _applied(node: Any, parts: list[Any]) -> Any:
    if all(part is None for part in parts):
        return None
    return with_arguments(node, list(map(_or_zero, parts, node.args)))


def _product(node: Any, left: Parts, right: Parts) -> Parts:
    def times(i: int, j: int) -> list[Any]:
        absent = left[i] is None or right[j] is None
        return [] if absent else [with_arguments(node, [left[i], right[j]])]

    total = partial(added, shape=node.shape)
    real, imaginary = [*times(0, 0), *map(negated, times(1, 1))], times(0, 1) + times(1, 0)
    return total(real) if real else None, total(imaginary) if imaginary else None
