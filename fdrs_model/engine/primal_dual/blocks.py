"""A dual variable: its step, and how its penalties follow the iterates."""

import numpy as np

from fdrs_model.engine.metric import MARGIN, stretch
from fdrs_model.engine.primal_dual.parts import peeled
from fdrs_model.engine.primal_dual.passes import dual_pass
from fdrs_model.engine.rows import blur
from fdrs_model.functions.quadratic import Square
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector, compact, joined, spans
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Product
from fdrs_model.linear.precision import UNMOVED
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse

SHORT_ROW = 16  # entries, up to which a row has a penalty of its own
MOST_RATIO = 100.0  # the most imbalance that is believed
RISE, DAMPING = 3.0, 10.0  # a level that rises fast leaves the dual residual behind
LEVEL_POWER, ROW_POWER = 0.5, 0.25  # of an imbalance, which a revision removes
ROW_RANGE = 30.0  # how far a row's penalty may stray from its term's level


class Block:
    """The terms on the rows of one map B, with their dual y and its steps, the penalties σ.
    `load` is a diagonal bound on BᵀσB, and x's step is one over the sum of all loads."""

    def __init__(
        self, terms: list[Term], weights: Vector, level: float, limits: tuple[float, float]
    ) -> None:
        """σ starts at level · weights, and the level stays within the `limits`."""
        self.terms, self.spans = terms, spans([term.size for term in terms])
        self.map, self._offset = _stacked(terms), joined([term.offset for term in terms])
        self._shifted, self.duals = bool(self._offset.any()), np.zeros(self._offset.size)
        self._weights, self.level, self._limits = compact(weights), level, limits
        self._lengths, self._pass = _short_lengths(self.map), None
        if len(terms) == 1:
            self._pass = dual_pass(terms[0])
        self.penalties = _times(level, self._weights)
        self.load = self._load()
        self.is_idle = not self.load.any()

    def _load(self) -> Vector:
        if self._lengths is not None:  # Cauchy–Schwarz on each row
            return compact(self.map.squares_adjoint(self.penalties * self._lengths))
        diagonal = self.map.squares_adjoint(self.penalties)
        bound = stretch(Term(Square(self.penalties), self.map, self._offset), diagonal)
        return compact(bound * diagonal)

    def _argument(self, x: Vector) -> Vector:
        image = self.map.apply(x)
        return image + self._offset if self._shifted else image

    def _prox(self, v: Vector, steps: Vector) -> Vector:
        pairs = zip(self.terms, self.spans, strict=True)
        return joined([term.function.prox(v[span], steps[span]) for term, span in pairs])

    def _steps(self) -> Vector:
        own = self.penalties
        return 1 / own if own.strides[0] else np.broadcast_to(1 / own[0], own.shape)

    def step(self, ahead: Vector, relaxation: float, pull: Vector) -> None:
        """Move y toward the conjugate's prox at y + σ(B ahead + b), and add Bᵀy to `pull`."""
        if self._pass is not None:
            self._pass(relaxation, self.penalties, ahead, self.duals, pull)
            return
        image, steps = self._argument(ahead), self._steps()
        v = steps * self.duals
        v += image
        move = np.subtract(image, self._prox(v, steps), out=v)  # by Moreau's identity
        move *= _times(relaxation, self.penalties)
        self.duals += move
        self.map.add_adjoint(self.duals, pull)

    def explain(self, ahead: Vector) -> tuple[Vector, Vector, float]:
        """The point of that prox, the subgradient there, and what rounding may hide in it."""
        steps = self._steps()
        v = steps * self.duals + self._argument(ahead)
        point, pairs = self._prox(v, steps), zip(self.terms, self.spans, strict=True)
        slack = sum(blur(t.function, v[own], point[own], self.penalties[own]) for t, own in pairs)
        return point, self.penalties * (v - point), slack

    def revise(self, x: Vector, move: Vector, earlier_duals: Vector, bias: float) -> None:
        """The best penalties make x and y equally far from the solution, each in its own metric.
        How far each has moved stands in for that, over the block and in each short row."""
        squares, dual_squares = move * move, (self.duals - earlier_duals) ** 2 / self.penalties
        primal, dual = float(self.load @ squares), float(dual_squares.sum())
        if not primal + dual > UNMOVED * (self.load @ (x * x)):
            return
        ratio = max(bias * (dual / (primal + TINY)) ** 0.5, 1 / MOST_RATIO)
        ratio = min(ratio, max(RISE, ratio / DAMPING), MOST_RATIO)
        level = min(max(self.level * ratio**LEVEL_POWER, self._limits[0]), self._limits[1])
        change, self.level = level / self.level, level
        if self._lengths is None or isinstance(self.map, Selection):
            # An estimate of the norm may be low, and then the moves are what shows it.
            image = self.map.apply(move)
            excess = (self.penalties * image) @ image / (primal + TINY)
            self.penalties = _times(change, self.penalties)
            self.load = _times(change * (MARGIN * excess if excess > 1.001 else 1.0), self.load)
            return
        tie, usual = self.terms[0].function.tie, _times(level, self._weights)
        ratios = tie(dual_squares / (tie(self.penalties * self.map.squares(squares)) + TINY))
        shares = np.clip(ratios, 1 / MOST_RATIO, MOST_RATIO, out=ratios) ** ROW_POWER
        shares *= change * self.penalties / usual
        self.penalties = usual * np.clip(shares, 1 / ROW_RANGE, ROW_RANGE, out=shares)
        self.load = self._load()


def _stacked(terms: list[Term]) -> LinearMap:
    if len(terms) == 1:
        return terms[0].map
    operator = peeled(terms[0].map)[1]
    whole = Selection(np.arange(height := operator.shape[0]), None, height)
    outers = [peeled(term.map)[0] or whole for term in terms]
    indices, scales = joined([own.indices for own in outers]), joined([o.scales for o in outers])
    return Product(Selection(indices, scales, height), operator)


def _short_lengths(linear: LinearMap) -> Vector | None:
    """How many entries each row has, if they are few."""
    if isinstance(linear, Selection):
        return np.broadcast_to(1.0, linear.shape[0])
    if not isinstance(linear, Sparse) or linear.entries() > SHORT_ROW * linear.shape[0]:
        return None
    return compact(np.diff(linear.matrix.indptr))


def _times(factor: float, values: Vector) -> Vector:
    """A compact array stays so."""
    if values.strides[0]:
        return factor * values
    return np.broadcast_to(factor * values[0], values.shape)
