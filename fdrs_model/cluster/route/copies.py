"""A worker's part of the lifted route: its rows of z, and of Anderson's history.

Every operation may be run twice, as a pass is repeated when another worker dies.
"""

from typing import Any, NamedTuple

import numpy as np

from fdrs_model.cluster.block import Block, Value
from fdrs_model.engine.step import Step, fdrs_step
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.linear.arrays import Vector, joined, spans

MEMORY = 10  # of Anderson; each step of it takes two numbers a row on the workers
SLOTS = MEMORY + 2  # Anderson's differences span one step more, and the new step needs its own


class Order(NamedTuple):
    """Names a step, which a block can take again from its history."""

    number: int  # its image and residual are in slot number % SLOTS
    c: Vector  # the coefficients of x_h
    level: float  # of the penalties
    relaxation: float


class Stepped(NamedTuple):
    gradient: Any  # Bᵀ duals
    overlaps: Any  # the new residual's inner product with that of each slot
    lost: Any  # how many blocks had to start again


class Moves(NamedTuple):
    """Squared lengths in the metric."""

    primal: Any
    dual: Any
    points: Any
    unknown: Any  # how many blocks had nothing to compare with


class Copies:
    """The operators of `fdrs_step` on one block's rows."""

    def __init__(self, block: Block) -> None:
        self.terms, self.weights = block.proximal, joined([np.zeros(0), *block.penalties])
        self.spans = spans([term.size for term in self.terms])
        self.images = np.zeros((SLOTS, self.weights.size))
        self.residuals = np.zeros((SLOTS, self.weights.size))
        self.number = -SLOTS  # of the last step written
        self.mark: tuple[Vector, Vector] | None = None

    def arguments(self, c: Vector) -> Vector:
        return joined([np.zeros(0), *(term.argument(c) for term in self.terms)])

    def adjoint(self, y: Vector, width: int) -> Vector:
        total = np.zeros(width)
        for term, span in zip(self.terms, self.spans, strict=True):
            term.map.add_adjoint(y[span], total)
        return total

    def value(self, y: Vector) -> float:
        return sum(t.function.value(y[s]) for t, s in zip(self.terms, self.spans, strict=True))

    def step(self, order: Order, z: Vector | None) -> tuple[Step, Vector]:
        """The step and its duals. No z means to start from the coefficients."""
        x_h, penalties = self.arguments(order.c), order.level * self.weights
        step = fdrs_step(_Operators(self, x_h), x_h.copy() if z is None else z, 1 / penalties)
        return step, penalties * (step.reflected - step.x_f)

    def recalled(self, order: Order) -> tuple[Step, Vector]:
        if not 0 <= self.number - order.number < SLOTS:
            return self.step(order, None)
        slot = order.number % SLOTS
        return self.step(order, self.images[slot] - order.relaxation * self.residuals[slot])

    def write(self, number: int, image: Vector, residual: Vector | float) -> None:
        self.images[number % SLOTS], self.residuals[number % SLOTS] = image, residual
        self.number = number


class _Operators:
    def __init__(self, copies: Copies, x_h: Vector) -> None:
        self._copies, self._x_h = copies, x_h

    def project(self, z: Vector) -> Vector:
        """The client has solved for the coefficients, from all blocks' sums."""
        return self._x_h

    def forward(self, x_h: Vector) -> None:
        """There is no smooth term on a copy."""

    def prox(self, v: Vector, step: Vector) -> Vector:
        x_f = np.empty(v.size)
        for term, span in zip(self._copies.terms, self._copies.spans, strict=True):
            x_f[span] = term.function.prox(v[span], step[span])
        return x_f


def _copies(block: Block) -> Copies:
    if block.state is None:
        block.state = Copies(block)
    return block.state


def advance(order: Order, mix: Vector, block: Block) -> Stepped:
    """Step from the z that is this combination of the stored images."""
    copies = _copies(block)
    lost = order.number - copies.number not in (0, 1)
    step, duals = copies.step(order, None if lost else mix @ copies.images)
    copies.write(order.number, step.advanced(order.relaxation), step.residual)
    overlaps = copies.residuals @ (order.level * copies.weights * step.residual)
    return Stepped(copies.adjoint(duals, order.c.size), overlaps, int(lost))


def restart(kept: Order | None, order: Order, block: Block) -> Vector:
    """Store the z of a kept step's points and duals at a new level, or with none the z of no
    duals. Returns the gradient of the penalty that ties z to the coefficients."""
    copies = _copies(block)
    if kept is None:
        copies.write(order.number, copies.arguments(order.c), 0.0)
        copies.mark = None
        return np.zeros(order.c.size)
    step, duals = copies.recalled(kept)
    penalties = order.level * copies.weights
    z = step.x_f - duals / penalties
    copies.write(order.number, z, 0.0)
    return copies.adjoint(penalties * (step.x_h - z), order.c.size)


def moves(kept: Order, block: Block) -> Moves:
    """How far the points and the duals have moved since this was last asked."""
    copies = _copies(block)
    step, duals = copies.recalled(kept)
    last, copies.mark = copies.mark, (step.x_f, duals)
    if last is None:
        return Moves(0.0, 0.0, 0.0, 1)
    penalties = kept.level * copies.weights
    return Moves(
        penalties @ (step.x_f - last[0]) ** 2,
        (duals - last[1]) ** 2 @ (1 / penalties),
        penalties @ step.x_f**2,
        0,
    )


def tested(kept: Order, c: Vector, block: Block) -> tuple[Copies, Vector, Vector, Vector]:
    """The points of a kept step, the arguments at c, and the best subgradients at the points."""
    copies = _copies(block)
    step, duals = copies.recalled(kept)
    ideal = kept.level * copies.weights * (step.x_h - step.z)
    for term, span in zip(copies.terms, copies.spans, strict=True):
        if isinstance(term.function, PiecewiseLinear):
            duals[span] = term.function.subgradient(step.x_f[span], ideal[span])
    arguments = step.x_h if np.array_equal(c, kept.c) else copies.arguments(c)
    return copies, step.x_f, arguments, duals


def examine(kept: Order, c: Vector, block: Block) -> Value:
    """The stopping test's sums at c, with the duals of a kept step."""
    copies, points, arguments, duals = tested(kept, c, block)
    value = copies.value(arguments)
    gap = abs(value - copies.value(points) - float(duals @ (arguments - points)))
    return Value(value, copies.adjoint(duals, c.size), duals**2 @ (1 / copies.weights), gap)
