"""A problem with stand-ins, read by the usual rules. Stand-ins and products get columns too."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Inequality

from fdrs_model.canon.affine.atoms import broadcast
from fdrs_model.canon.affine.pieces import Affine, Through, stacked, variable
from fdrs_model.canon.affine.variables import Placement, positions
from fdrs_model.canon.affine.walk import Fragment, RawTerm, Reader
from fdrs_model.canon.expressions.constants import Data
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.copies import with_arguments
from fdrs_model.canon.expressions.curvature import CONVEX
from fdrs_model.canon.problem import LIMITING, RULEBOOK
from fdrs_model.canon.rules.atoms import RULES, grouped
from fdrs_model.canon.rules.constraints import Dual, constrain_leaf, read_constraint
from fdrs_model.canon.rules.objective import Costs
from fdrs_model.canon.templates.costs import is_function_by_entry
from fdrs_model.canon.templates.weights import groups
from fdrs_model.functions.norms import Ball1, Ball2
from fdrs_model.functions.term import Source
from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.parametric.products import is_by_entry, product_places
from fdrs_model.parametric.scaling import FIELDS
from fdrs_model.parametric.stand_ins import Product, StandIn, Substitution, Unfit

MOST_PRODUCTS = 30_000_000  # of scalars, in one product of expressions


@dataclass(frozen=True, eq=False)
class Multiplied:
    """Column columns[targets[k]] gets θ[factors[k]] · other[places[k]]."""

    node: Product | None
    columns: Indices
    other: Affine
    targets: Indices
    factors: Indices
    places: Indices


class ParametricReader(Reader):
    def __init__(self, named: set[int]) -> None:
        """The products with these ids get variables of their own, as do their other factors."""
        super().__init__(Data(), replace(RULEBOOK, compile=lambda *_: None))
        self.products: list[Multiplied] = []
        self.stand_ins: list[tuple[StandIn, Indices]] = []
        self._named = named

    def _columns(self, size: int) -> Indices:
        self.width += size
        return np.arange(self.width - size, self.width)

    def _read(self, node: Any) -> Affine:
        if type(node) is StandIn:
            self.stand_ins.append((node, self._columns(node.size)))
            return variable(self.stand_ins[-1][1])
        if type(node) is not Product:
            return super()._read(node)
        other = self.affine(node.args[0])
        if not (node.size and other.size):
            return Affine((), np.zeros(node.size))
        if self._varies(other.pieces) or (id(node) in self._named and not other.is_plain):
            other = self.named(other)
        product = self.product(node, other, *scalar_products(node))
        return self.named(product) if id(node) in self._named else product

    def product(self, node: Product | None, other: Affine, *places: Indices) -> Affine:
        columns = self._columns(1 if node is None else node.size)
        self.products.append(Multiplied(node, columns, other, *places))
        return variable(columns)

    def _varies(self, pieces: Any) -> bool:
        own = [columns for _, columns in self.stand_ins] + [p.columns for p in self.products]
        marked = np.zeros(self.width, dtype=bool)
        marked[np.concatenate(own) if own else []] = True
        return reads(pieces, marked)

    def times(self, factor: int, row: Affine) -> Affine:
        first = np.zeros(1, np.intp)
        row = self.named(row) if self._varies(row.pieces) else row
        return self.product(None, row, first, first + factor, first)


def reads(pieces: Any, marked: Any) -> bool:
    return any(
        reads(piece.inner, marked) if type(piece) is Through else marked[piece.columns].any()
        for piece in pieces
    )


def scalar_products(node: Product) -> list[Indices]:
    """Each one's place in the result, in θ and in the other factor."""
    original, factor = node.original, node.factor
    inner = original.args[0].shape[-1:] if type(original) is MulExpression else ()
    if original.size * max(inner, default=1) > MOST_PRODUCTS:
        raise Unfit
    targets, *places = product_places(original)
    own, other = places[node.side] * (factor.size > 1), places[1 - node.side]
    if (pattern := _pattern(factor.source)) is not None:
        kept = np.isin(own, pattern)
        targets, own, other = targets[kept], own[kept], other[kept]
    return [targets, factor.span.start + own, other]


def _pattern(source: Any) -> Indices | None:
    if not isinstance(source, cp.Parameter):
        return None
    if source.attributes["diag"]:
        return np.diagonal(positions(source.shape))
    return None if source.sparse_idx is None else positions(source.shape)[tuple(source.sparse_idx)]


class ParametricCosts(Costs):
    """A stand-in that multiplies functions becomes their weight."""

    reader: ParametricReader

    def _push(self, node: Any, weight: Vector) -> None:
        if type(node) is Product:
            if survey(node.args[0]).affine or not self._weighted(node, weight):
                self.lower(node, weight)
        elif type(node) is QuadForm and _has_stand_ins(node):  # a form needs plain variables
            kept, self.keeps_forms = self.keeps_forms, False
            super()._push(node, weight)
            self.keeps_forms = kept
        else:
            super()._push(node, weight)

    def _weighted(self, node: Product, weight: Vector) -> bool:
        other, factor = node.args[0], node.factor
        is_scalar = factor.size == 1
        is_one_each = (is_by_entry(node.original) and other.size == node.size) or (
            type(node.original) is MulExpression and node.size == 1
        )
        if not (is_one_each and (is_scalar or is_function_by_entry(other))):
            return False
        if not (sign := factor.relied_sign()) or (not is_scalar and factor.size != other.size):
            return False
        inner = ParametricCosts(self.reader, self.rules)
        inner.role, inner._lowered = self.role, self._lowered
        inner.add(other, sign * np.broadcast_to(weight, other.size))
        if any(t.weight is not None or type(t.function) not in FIELDS for t in inner.terms):
            return False
        has_linear = bool(inner.linear or inner.constant)
        if not is_scalar and (has_linear or list(map(groups, inner.terms)) != [factor.size]):
            return False
        for term in inner.terms:
            term.weight = factor.span.start + np.arange(groups(term)) * (not is_scalar)
        self.terms += inner.terms
        if has_linear:
            row = self.reader.times(factor.span.start, as_row(inner.linear, inner.constant))
            self.add_linear(row, np.array([float(sign)]))
        return True


def as_row(linear: list[Any], constant: float) -> Affine:
    pieces = (replace(own, rows=np.zeros(own.columns.size, np.intp)) for own in linear)
    return Affine(tuple(pieces), np.array([constant]))


def _has_stand_ins(node: Any) -> bool:
    return type(node) in (StandIn, Product) or any(map(_has_stand_ins, node.args))


class ParametricReading:
    def __init__(
        self, problem: cp.Problem, variables: list[Any], new: Substitution, named: set[int]
    ) -> None:
        self.reader = reader = ParametricReader(named)
        self._new = new
        self.fragments: list[Fragment] = []
        self.placements: list[Placement] = [reader.declare(leaf) for leaf in variables]
        self.sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
        cost = problem.objective.expr
        for addend in cost.args if isinstance(cost, AddExpression) else [cost]:
            self._add_cost(new(addend))
        self.is_lowered = any(fragment.inexact for fragment in self.fragments)
        distinct = {id(own): own for own in problem.constraints}.values()
        self.duals = [(own, self._impose(own)) for own in distinct]
        for placement in self.placements:
            if any(placement.leaf.attributes[name] for name in LIMITING):
                self._limit(placement)

    def _begin(self, node: Any) -> Fragment:
        found = survey(node)
        if found.emptied or found.remote or found.complex or found.integer:
            raise Unfit
        self.fragments.append(self.reader.begin(Source(str)))
        return self.fragments[-1]

    def _add_cost(self, node: Any) -> None:
        fragment, costs = self._begin(node), ParametricCosts(self.reader, RULES)
        self.reader.expect(node, self.sign)
        costs.add(node, np.array([float(self.sign)]))
        fragment.terms += costs.terms
        fragment.linear, fragment.constant = costs.linear, costs.constant

    def _impose(self, constraint: Any) -> Dual:
        new = self._new(constraint)
        self._begin(new)
        limit = constraint.args[-1]
        is_limited = type(constraint) is Inequality and self._new.is_varying_constant(limit)
        if is_limited and (found := self._within(new.args[0], limit, new.shape)) is not None:
            return found
        return read_constraint(self.reader, new, survey(new).affine)

    def _within(self, norm: Any, limit: Any, shape: tuple[int, ...]) -> Dual:
        """A norm under a limit that varies, which the usual rules would lower to cones."""
        reader, size = self.reader, int(np.prod(shape))
        is_norm = type(norm) in (cp.abs, cp.norm1, cp.norm_inf)
        if not (is_norm or (isinstance(norm, Pnorm) and norm.p == 2)) or norm.shape != shape:
            return None
        if not (norm.args[0].size and survey(norm.args[0]).affine):
            return None
        reader.expect(norm, CONVEX)
        rows = reader.affine(norm.args[0]) if type(norm) is cp.abs else grouped(reader, norm)
        group, bound = rows.size // size, self._new.stand_in(limit)
        term: RawTerm
        if type(norm) in (cp.abs, cp.norm_inf) or group == 1:
            ends = broadcast(reader, bound, shape).take(np.arange(size).repeat(group))
            term = reader.bound(stacked([rows - ends, -rows - ends]), -np.inf, 0.0)
            return term, lambda y: y.reshape(2, size, -1).sum(axis=(0, 2)).reshape(shape, order="F")
        if bound.relied_sign() <= 0:
            return None
        kind, order = (Ball1, np.inf) if type(norm) is cp.norm1 else (Ball2, 2)
        term = reader.emit(kind(np.ones(size), group), rows)
        term.weight = bound.span.start + np.broadcast_to(positions(bound.shape), shape).ravel("F")
        return term, lambda y: np.linalg.norm(y.reshape(size, -1), order, 1).reshape(
            shape, order="F"
        )

    def _limit(self, placement: Placement) -> None:
        """Bounds that vary become constraints."""
        leaf = placement.leaf
        ends = list(leaf.attributes["bounds"] or ())
        for side, end in enumerate(ends):
            if isinstance(end, cp.Expression) and self._new.varies(end):
                self._impose(leaf <= end if side else leaf >= end)
                ends[side] = np.inf if side else -np.inf
        fixed = with_arguments(leaf, [])  # `copy.copy` would return the leaf itself
        fixed.attributes = leaf.attributes | {"bounds": ends or None}
        self.fragments.append(self.reader.begin(Source(str)))
        constrain_leaf(self.reader, replace(placement, leaf=fixed))
