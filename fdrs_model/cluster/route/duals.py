"""Better duals for the stopping test, from the remote rows that are nearest to a kink.

On a piecewise-linear loss the coefficients settle long before the duals leave a small residual.
But a row near a kink can take any slope between the kink's two, for a small share of the gap. So
we cancel the residual with such rows, by Newton's method on a short vector μ: each row's dual moves
by its weight times ⟨row, μ⟩, as far as its range allows. The test then judges the result.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdrs_model.cluster.block import Block
from fdrs_model.cluster.loss import RemoteProximal
from fdrs_model.cluster.passes.root import Root
from fdrs_model.cluster.route.copies import Order, tested
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Indices, Matrix, Vector, norm

NEAREST = 20  # rows of each block that take part, for each coefficient
MOST_PASSES = 12
CANCELLED = 0.3  # of the tolerance, which the residual's whole length must reach
HOPELESS = 4.0  # a gap of this many tolerances will not shrink to one
MOST_COLUMNS = 4000  # variables behind the coefficients, for a dense pseudoinverse


class Shifted(NamedTuple):
    potential: Any  # whose gradient in μ is `change`
    change: Any  # of Bᵀ duals
    hessian: Any
    gap: Any  # what the shift adds


def shift(kept: Order, c: Vector, price: float, mu: Vector, block: Block) -> Shifted:
    """`price` is the share of the gap below which rows count as equally near."""
    potential, change, hessian, gap = 0.0, np.zeros(c.size), np.zeros((c.size, c.size)), 0.0
    copies, _, arguments, duals = tested(kept, c, block)
    for term, span in zip(copies.terms, copies.spans, strict=True):
        function, a, y = term.function, arguments[span], duals[span]
        if not isinstance(function, PiecewiseLinear):
            continue
        rows, nearest = np.arange(a.size), np.abs(a[:, None] - function.kinks).argmin(axis=1)
        kinks = function.kinks[rows, nearest]
        low, high = (function.subgradient(kinks, np.full(a.size, end)) for end in (-np.inf, np.inf))
        costs = np.where(
            (low <= y) & (y <= high) & (low < high), abs(a - kinks) * (high - low), np.inf
        )
        if a.size > (most := NEAREST * c.size):
            costs[costs > np.partition(costs, most)[most]] = np.inf
        weights = ((high - low) * price / (costs + price)) ** 2
        push = term.map.apply(mu)
        wanted = weights * push
        moved = np.where(weights > 0, np.clip(wanted, low - y, high - y), 0.0)
        potential += float(moved @ (push - moved / (2 * weights + TINY)))
        term.map.add_adjoint(moved, change)
        if (free := weights * (moved == wanted)).any():
            hessian += term.map.gram(free)
        gap -= float(moved @ (a - kinks))
    return Shifted(potential, change, hessian, gap)


class RemoteDuals:
    """The stopping test's view of the nonsmooth remote rows."""

    def __init__(self, term: Term, tolerance: float) -> None:
        self._term = term
        self._tolerance, self._objective = tolerance, np.inf

    @cached_property
    def _inverse(self) -> tuple[Indices, Matrix] | None:
        """From a residual on the columns that the term reads, to a slope of its argument."""
        linear = self._term.map
        columns = np.flatnonzero(linear.touched())
        if not linear.explicit or columns.size > MOST_COLUMNS:
            return None
        matrix = linear.columns(columns).to_dense()
        lengths = np.linalg.norm(matrix, axis=0) + TINY
        return columns, np.linalg.pinv((matrix / lengths).T, 1e-7) * (lengths > TINY) / lengths

    def gap(self, x: Vector, objective: float, residual: Vector) -> float:
        """Their share of the gap. The residual is reduced in place where that is worth trying."""
        term, allowed = self._term, self._tolerance * abs(objective)
        loss = term.function
        assert isinstance(loss, RemoteProximal)
        found = loss.at(term.argument(x))
        settled = abs(objective - self._objective) < allowed and found.gap < allowed
        self._objective = objective
        if not (settled and loss.root and loss.kind.kinked and self._inverse):
            return found.gap
        columns, inverse = self._inverse
        excess = loss.root.matrix.T @ (inverse @ residual[columns])
        goal = CANCELLED * self._tolerance * np.sqrt(found.spread)
        shifted = _cancelling(loss, loss.coefficients(term.argument(x)), excess, goal, allowed)
        if shifted is None or found.gap + shifted.gap > allowed:
            self._objective = np.inf  # which skips the next test's attempt
            return found.gap
        term.map.add_adjoint(loss.pulled_back(shifted.change), residual)
        return abs(found.gap + shifted.gap)


def _cancelling(
    loss: RemoteProximal, c: Vector, excess: Vector, goal: float, allowed: float
) -> Shifted | None:
    """A shift whose change is −excess, by minimizing its potential + ⟨excess, μ⟩."""
    mu, direction, least = np.zeros(c.size), np.zeros(c.size), np.inf
    if norm(loss.pulled_back(excess)) <= goal:
        return Shifted(0.0, mu, 0.0, 0.0)
    for _ in range(MOST_PASSES):
        trial = mu + direction
        at = loss.partition.total(shift, loss.memory.kept, c, allowed / c.size, trial, keeps=True)
        if not (value := at.potential + excess @ trial) < least:
            direction = direction / 3
            continue
        mu, least, gradient = trial, value, at.change + excess
        if norm(loss.pulled_back(gradient)) <= goal:
            return at
        if at.gap > HOPELESS * allowed:
            return None
        root = Root(at.hessian)
        direction = -root.preimage(root.slope(gradient))
    return None
