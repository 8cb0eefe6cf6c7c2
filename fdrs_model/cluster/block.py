"""One block of rows, as a worker holds it, and what a pass asks of it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdrs_model.cluster.passes.slot import filled
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector, largest
from fdrs_model.linear.precision import STRAIGHT
from fdrs_model.linear.prices import price

SMOOTH_VECTORS = 6  # about how many numbers a block holds for each row of a smooth term
PROXIMAL_VECTORS = 36  # the same with a copy, Anderson's history and the last revision's point
LIGHTEST = 1e-12  # the weight of a row of no slope, beside the largest


@dataclass(eq=False)
class Block:
    """constant + ⟨linear, c⟩ + Σ smooth + Σ proximal, as a function of the coefficients c."""

    constant: float
    linear: Vector
    smooth: list[Term]
    proximal: list[Term]
    penalties: list[Vector]  # of each proximal term's rows, up to one factor for all blocks
    state: Any = None  # the engine's

    def beside(self, matrices: Sequence[Any]) -> AbstractContextManager[None]:
        return filled(list(matrices))

    def weighted(self, smooth: bool) -> list[tuple[Term, Vector]]:
        """The terms of one kind, with the weights of their rows in the metric."""
        if smooth:
            return [(term, term.function.curvature()) for term in self.smooth]
        return list(zip(self.proximal, self.penalties, strict=True))

    def __sizeof__(self) -> int:
        """Dask asks once, so this includes the state that is yet to come."""
        smooth, proximal = (sum(t.size for t in terms) for terms in (self.smooth, self.proximal))
        return 8 * (SMOOTH_VECTORS * smooth + PROXIMAL_VECTORS * proximal + self.linear.size)


def _slopes(term: Term) -> Vector:
    function = term.function
    if (slopes := function.slope()) is None:
        weight = getattr(function, "weight", np.ones(1))
        slopes = np.repeat(weight, term.size // weight.size)
    return np.maximum(slopes, LIGHTEST * (largest(slopes) or LIGHTEST))


def row_penalties(term: Term) -> Vector:
    """The size of each row's dual over that of its argument, for coefficients of size one."""
    squares = term.function.tie(term.map.squares(np.ones(term.map.shape[1])))
    # The mean keeps a short row, whose offset may still be large, from dominating the metric.
    return term.function.tie(_slopes(term)) / np.sqrt(squares + (squares.mean() or 1.0))


class Kind(NamedTuple):
    """The smooth terms, or the proximal ones."""

    rows: Any = 0
    curved: Any = 0  # how many are not quadratic
    kinked: Any = 0  # how many are piecewise linear
    bound: Any = 0.0  # BᵀWB, or its diagonal
    cost: Any = 0.0  # nanoseconds for a pass on one core
    slopes: Any = 0.0  # Σ slope² / penalty, and
    offsets: Any = 0.0  # Σ slope · distance to a kink at zero: their ratio is a first level


class Value(NamedTuple):
    value: Any
    gradient: Any
    spread: Any  # Σ slope² / weight over the rows: the size of what the gradient adds up
    gap: Any = 0.0  # how far the gradient is from being a subgradient at this point


class Summary(NamedTuple):
    constant: Any
    linear: Any
    smooth: Kind
    proximal: Kind
    at_zero: Value  # of the smooth terms


def summary(gram: bool, block: Block) -> Summary:
    smooth, proximal = (_kind(block.weighted(smooth), gram) for smooth in (True, False))
    for term, penalties in block.weighted(False):
        function, slopes = term.function, _slopes(term)
        kinks = function.kinks[:, 0] if isinstance(function, PiecewiseLinear) else 0.0
        proximal = proximal._replace(
            slopes=proximal.slopes + slopes**2 @ (1 / penalties),
            offsets=proximal.offsets + slopes @ np.abs(term.offset - kinks),
        )
    at_zero = smooth_value(np.zeros(block.linear.size), block)
    return Summary(block.constant, block.linear, smooth, proximal, at_zero)


def _kind(terms: list[tuple[Term, Vector]], gram: bool) -> Kind:
    return Kind(
        sum(term.size for term, _ in terms),
        sum(not term.function.quadratic for term, _ in terms),
        sum(isinstance(term.function, PiecewiseLinear) for term, _ in terms),
        sum(t.map.gram(w) if gram else t.map.squares_adjoint(w) for t, w in terms),
        sum(2 * term.map.cost() + price(entries=20 * term.size) for term, _ in terms),
    )


def smooth_value(c: Vector, block: Block) -> Value:
    value, gradient, spread = 0.0, np.zeros(c.size), 0.0
    for term, weights in block.weighted(True):
        own, slope = term.function.value_and_gradient(term.argument(c) if c.any() else term.offset)
        term.map.add_adjoint(slope, gradient)
        value, spread = value + own, spread + float(slope @ (slope / (weights + TINY)))
    return Value(value, gradient, spread)


def proximal_value(c: Vector, block: Block) -> Value:
    value = sum(term.function.value(term.argument(c)) for term in block.proximal)
    return Value(value, np.zeros(c.size), 0.0, np.inf)


def penalty_product(c: Vector, block: Block) -> Vector:
    """BᵀWBc for the proximal terms."""
    total = np.zeros(c.size)
    for term, weights in block.weighted(False):
        term.map.add_adjoint(weights * term.map.apply(c), total)
    return total


def recession_slope(smooth: bool, d: Vector, block: Block) -> float:
    """The slope of one kind of terms far along d; infinite if they grow faster than linearly."""
    total = 0.0
    for term, _ in block.weighted(smooth):
        image = term.map.apply(d)
        kept, slope = term.function.recession(image, np.ones(term.size))
        if (np.abs(image - kept) > STRAIGHT * np.sqrt(term.map.squares(d * d))).any():
            return np.inf
        total += slope
    return total
