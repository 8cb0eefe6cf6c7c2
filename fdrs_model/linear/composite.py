"""Maps made of other maps."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.accumulation import add_block
from fdrs_model.linear.arrays import Indices, Mask, Matrix, Vector, spans, unit_vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse, scattering

MOST_LISTED = 5_000_000  # entries of a sum that are listed for its Gram matrices


class Unsliced(LinearMap):
    """A map with no rows or columns to take out: a slice of it is a product with the whole."""

    def rows(self, indices: Indices) -> LinearMap:
        return Product(Selection(indices, None, self.shape[0]), self)

    def columns(self, indices: Indices) -> LinearMap:
        return Product(self, scattering(indices, self.shape[1]))


class Product(LinearMap):
    """outer ∘ inner."""

    def __init__(self, outer: LinearMap, inner: LinearMap) -> None:
        self.outer, self.inner = outer, inner
        self.shape = (outer.shape[0], inner.shape[1])
        self.explicit = outer.explicit and inner.explicit

    def apply(self, x: Vector) -> Vector:
        return self.outer.apply(self.inner.apply(x))

    def adjoint(self, y: Vector) -> Vector:
        return self.inner.adjoint(self.outer.adjoint(y))

    def add_adjoint(self, y: Vector, total: Vector) -> None:
        self.inner.add_adjoint(self.outer.adjoint(y), total)

    def squares(self, w: Vector) -> Vector:
        return self.outer.squares(self.inner.squares(w))

    def squares_adjoint(self, w: Vector) -> Vector:
        return self.inner.squares_adjoint(self.outer.squares_adjoint(w))

    def entries(self) -> int:
        spread = self.outer.entries() * self.inner.entries() // max(self.inner.shape[0], 1)
        return min(spread, self.shape[0] * int(self.touched().sum()))

    def cost(self) -> float:
        return self.outer.cost() + self.inner.cost()

    def touched(self) -> Mask:
        return self.inner.touched()

    def to_dense(self) -> Matrix:
        outer, inner = self.outer, self.inner
        if isinstance(outer, Selection):
            if outer.whole or type(inner).rows is Unsliced.rows:  # which would give this product
                dense = inner.to_dense()[outer.key]
            else:
                dense = inner.rows(outer.indices).to_dense()
            return dense if outer.unit else dense * outer.scales[:, None]
        if _is_thin(outer):
            return inner.combined(outer.to_sparse())
        if isinstance(inner, Selection):
            return _times_selection(outer.to_dense(), inner)
        return outer.to_dense() @ (inner.to_dense() if _is_full(inner) else inner.to_sparse())

    def combined(self, mix: sp.csr_array) -> Matrix:
        if isinstance(self.inner, Selection):
            return _times_selection(self.outer.combined(mix), self.inner)
        if _is_thin(self.outer):
            return self.inner.combined(sp.csr_array(mix @ self.outer.to_sparse()))
        return mix @ self.to_dense()

    def to_sparse(self) -> sp.csr_array:
        if _is_full(self):
            return sp.csr_array(self.to_dense())
        return sp.csr_array(self.outer.to_sparse() @ self.inner.to_sparse())

    def rows(self, indices: Indices) -> LinearMap:
        outer = self.outer.rows(indices)
        if isinstance(outer, Selection) and self.inner.explicit:
            scaling = Selection(np.arange(indices.size), outer.scales, indices.size)
            return compose(scaling, self.inner.rows(outer.indices))
        return Product(outer, self.inner)

    def columns(self, indices: Indices) -> LinearMap:
        inner = self.inner.columns(indices)
        if isinstance(inner, Selection) and self.outer.explicit:
            live = np.flatnonzero(inner.scales)
            if 0 < live.size < inner.shape[0]:
                return compose(self.outer.columns(live), inner.rows(live))
        return compose(self.outer, inner)

    def gram(self, weights: Vector) -> Matrix:
        if isinstance(self.outer, Selection):
            return self.inner.gram(self.outer.squares_adjoint(weights))
        if isinstance(self.inner, Selection) and self.inner.distinct:
            total = np.zeros((self.shape[1], self.shape[1]))
            add_block(total, self.outer.gram(weights), self.inner)
            return total
        return super().gram(weights)

    def outer_gram(self, weights: Vector) -> Matrix:
        if isinstance(self.inner, Selection) and self.inner.distinct:
            return self.outer.outer_gram(self.inner.squares(weights))
        return super().outer_gram(weights)


def _times_selection(block: Matrix, where: Selection) -> Matrix:
    if not where.distinct:
        return block @ where.to_sparse()
    block = block if where.unit else block * where.scales
    if where.whole:
        return block
    dense = np.zeros((len(block), where.shape[1]))
    dense[:, where.key] = block
    return dense


class _OfParts:
    """What a sum and a stack share: their parts take one argument, so the adjoints add up."""

    parts: Sequence[LinearMap]
    shape: tuple[int, int]
    add_adjoint: Callable[[Vector, Vector], None]

    def adjoint(self, y: Vector) -> Vector:
        total = np.zeros(self.shape[1])
        self.add_adjoint(y, total)
        return total

    def entries(self) -> int:
        return sum(part.entries() for part in self.parts)

    def cost(self) -> float:
        return sum(part.cost() for part in self.parts)

    def touched(self) -> Mask:
        return reduce(np.logical_or, (part.touched() for part in self.parts))


class Sum(_OfParts, LinearMap):
    def __init__(self, parts: Sequence[LinearMap]) -> None:
        self.parts = parts
        self.shape = parts[0].shape
        self.explicit = all(part.explicit for part in parts)

    def apply(self, x: Vector) -> Vector:
        return reduce(np.add, (part.apply(x) for part in self.parts))

    def add_adjoint(self, y: Vector, total: Vector) -> None:
        for part in self.parts:
            part.add_adjoint(y, total)

    def squares(self, w: Vector) -> Vector:
        return reduce(np.add, (part.squares(w) for part in self.parts))

    def squares_adjoint(self, w: Vector) -> Vector:
        return reduce(np.add, (part.squares_adjoint(w) for part in self.parts))

    def to_dense(self) -> Matrix:
        return reduce(np.add, (part.to_dense() for part in self.parts))

    def to_sparse(self) -> sp.csr_array:
        return sp.csr_array(sum(part.to_sparse() for part in self.parts))

    def combined(self, mix: sp.csr_array) -> Matrix:
        return reduce(np.add, (part.combined(mix) for part in self.parts))

    def rows(self, indices: Indices) -> LinearMap:
        return Sum([part.rows(indices) for part in self.parts])

    def columns(self, indices: Indices) -> LinearMap:
        parts = [part.columns(indices) for part in self.parts]
        parts = [p for p in parts if not isinstance(p, Selection) or p.scales.any()] or parts[:1]
        return parts[0] if len(parts) == 1 else Sum(parts)

    @cached_property
    def bordered(self) -> tuple[LinearMap, LinearMap, Indices] | None:
        """The heaviest part, the sum of the others, and their columns if those are few."""
        heavy, *light = sorted(self.parts, key=lambda part: -part.entries())
        rest = Sum(light) if len(light) > 1 else light[0]
        few = np.flatnonzero(rest.touched())
        return (heavy, rest, few) if few.size <= max(2, self.shape[1] // 16) else None

    @cached_property
    def _as_sparse(self) -> Sparse | None:
        """As with AX − XB, whose dense rows would be nearly all zeros."""
        cheap = self.explicit and 8 * self.entries() <= self.shape[0] * self.shape[1]
        return Sparse(self.to_sparse()) if cheap and self.entries() <= MOST_LISTED else None

    def gram(self, weights: Vector) -> Matrix:
        if self.bordered is None and self._as_sparse is not None:
            return self._as_sparse.gram(weights)
        if self.bordered is None or np.count_nonzero(weights) < weights.size / 4:
            return super().gram(weights)
        heavy, rest, few = self.bordered
        # An intercept borders the Gram matrix of the data, which then needs no copy.
        total = heavy.gram(weights)
        for column in few:
            border = weights * rest.apply(unit_vector(self.shape[1], column))
            cross = heavy.adjoint(border)
            total[column] += cross + rest.adjoint(border)
            total[:, column] += cross
        return total


class Stack(_OfParts, Unsliced):
    """The parts, one above the other."""

    def __init__(self, parts: Sequence[LinearMap]) -> None:
        self.parts = parts
        self.spans = spans([part.shape[0] for part in parts])
        self.shape = (self.spans[-1].stop, parts[0].shape[1])
        self.explicit = all(part.explicit for part in parts)

    def apply(self, x: Vector) -> Vector:
        return np.concatenate([part.apply(x) for part in self.parts])

    def add_adjoint(self, y: Vector, total: Vector) -> None:
        for part, span in zip(self.parts, self.spans, strict=True):
            part.add_adjoint(y[span], total)

    def squares(self, w: Vector) -> Vector:
        return np.concatenate([part.squares(w) for part in self.parts])

    def squares_adjoint(self, w: Vector) -> Vector:
        pairs = zip(self.parts, self.spans, strict=True)
        return reduce(np.add, (part.squares_adjoint(w[span]) for part, span in pairs))

    def to_dense(self) -> Matrix:
        return np.vstack([part.to_dense() for part in self.parts])

    def to_sparse(self) -> sp.csr_array:
        return sp.csr_array(sp.vstack([part.to_sparse() for part in self.parts], format="csr"))

    def columns(self, indices: Indices) -> LinearMap:
        return Stack([part.columns(indices) for part in self.parts])

    def gram(self, weights: Vector) -> Matrix:
        pairs = zip(self.parts, self.spans, strict=True)
        return reduce(np.add, (part.gram(weights[span]) for part, span in pairs))

    def outer_gram(self, weights: Vector) -> Matrix:
        heavy = max(range(len(self.parts)), key=lambda k: self.parts[k].shape[0])
        span = self.spans[heavy]
        others = np.r_[0 : span.start, span.stop : self.shape[0]]
        if others.size > 4:
            return super().outer_gram(weights)
        total = np.empty((self.shape[0], self.shape[0]))
        total[span, span] = self.parts[heavy].outer_gram(weights)
        for row in others:
            entries = self.adjoint(unit_vector(self.shape[0], row))
            total[row] = total[:, row] = self.apply(weights * entries)
        return total


def _is_full(linear: LinearMap) -> bool:
    return 4 * linear.entries() > linear.shape[0] * linear.shape[1]


def _is_thin(linear: LinearMap) -> bool:
    """Whether its entries are better listed than written out with the zeros."""
    return isinstance(linear, Selection | Sparse) or (linear.explicit and not _is_full(linear))


def parts_of(linear: LinearMap) -> tuple[list[LinearMap], list[LinearMap]]:
    """The addends whose entries are listed, and the others."""
    parts = list(linear.parts) if isinstance(linear, Sum) else [linear]
    listed: list[LinearMap] = [part for part in parts if isinstance(part, Selection | Sparse)]
    return listed, [part for part in parts if part not in listed]


def compose(outer: LinearMap, inner: LinearMap) -> LinearMap:
    """outer ∘ inner, without any factor that is the identity."""
    if isinstance(inner, Selection) and inner.whole and inner.unit:
        return outer
    if isinstance(outer, Selection) and outer.whole and outer.unit:
        return inner
    return Product(outer, inner)


def stack(parts: Sequence[LinearMap]) -> LinearMap:
    return parts[0] if len(parts) == 1 else Stack(parts)


def widened(linear: Any, width: int) -> Any:
    """The same map, with more columns that it does not read."""
    if linear.shape[1] == width:
        return linear
    if isinstance(linear, Selection):
        return Selection(linear.indices, linear.scales, width)
    if isinstance(linear, Sparse):
        matrix = linear.matrix
        return Sparse(
            sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (linear.shape[0], width))
        )
    if isinstance(linear, Sum):
        return Sum([widened(part, width) for part in linear.parts])
    return Product(linear, Selection(np.arange(linear.shape[1]), None, width))
