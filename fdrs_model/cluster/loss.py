"""A loss over remote rows, as one function of a short vector.

With few coefficients c, the argument is Rc, where RᵀR bounds the Hessian. The curvature is then
one, and the engine puts the Gram matrix in its metric as it does for any term with a dense map.
With many, the argument is c and the curvature is a diagonal.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdrs_model.cluster.block import (
    Kind,
    Value,
    proximal_value,
    recession_slope,
    smooth_value,
)
from fdrs_model.cluster.passes.partition import Partition
from fdrs_model.cluster.passes.root import Root
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.linear.arrays import TINY, Vector, norm

STEADY = 1e-3  # a drift is worth a pass once it turns by less than this between two tests


@dataclass(eq=False)
class Memory:
    """What a function keeps between calls."""

    last: tuple[Vector, Value] | None = None
    direction: Vector | None = None
    kept: Any = None  # the step whose duals the stopping test sees, set by the stage that took it
    examine: Callable[[Vector], Value] | None = None  # the pass that sums them up


@dataclass(frozen=True, eq=False)
class RemoteLoss(RemoteSum):
    """The smooth terms of all blocks. Value and gradient share one pass."""

    partition: Partition
    kind: Kind
    root: Root | None
    bound: Vector
    scale: float = 1.0  # of `bound` over the weights of the rows
    level: float = 1.0  # of the penalties of a proximal loss, at first
    memory: Memory = field(default_factory=Memory)

    smooth = True
    proximable = False

    @property
    def lipschitz_known(self) -> bool:
        """A Hessian's diagonal is no bound on it, so the step is then found by backtracking."""
        return self.root is not None

    def family(self) -> Hashable:
        return id(self)

    def coefficients(self, x: Vector) -> Vector:
        return x if self.root is None else self.root.preimage(x)

    def pulled_back(self, gradient: Vector) -> Vector:
        """A gradient in the coefficients, as one in the argument."""
        return gradient if self.root is None else self.root.slope(gradient)

    def _pass(self, c: Vector) -> Value:
        return self.partition.total(smooth_value, c)

    def at(self, x: Vector) -> Value:
        """The step and the stopping test often ask for the same point, so the last is kept."""
        last = self.memory.last
        if last is None or not np.array_equal(last[0], x):
            found = self._pass(self.coefficients(x))
            spread = found.spread / (self.scale * self.kind.rows)
            found = Value(float(found.value), self.pulled_back(found.gradient), spread, found.gap)
            last = self.memory.last = x.copy(), found
        return last[1]

    def spread(self, x: Vector) -> float:
        return self.at(x).spread

    def value(self, x: Vector) -> float:
        return self.at(x).value

    def gradient(self, x: Vector) -> Vector:
        return self.at(x).gradient

    def curvature(self) -> Vector:
        return self.bound

    def gradient_cost(self, size: int) -> float:
        return self.partition.overhead() + float(self.kind.cost)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        last, self.memory.direction = self.memory.direction, d / (norm(d) + TINY)
        if d.any() and last is not None and norm(self.memory.direction - last) < STEADY:
            smooth = not self.has_copies
            slope = self.partition.total(recession_slope, smooth, self.coefficients(d))
            if np.isfinite(slope):
                return d, float(slope)
        return np.zeros_like(d), 0.0


class RemoteProximal(RemoteLoss):
    """The nonsmooth terms of all blocks, whose copies and duals stay there.

    Seen from the coefficients, the penalty that ties the copies to them is a smooth term, with
    `bound` for its curvature. To the stopping test, the gradient is that of the present duals.
    """

    has_copies = True

    @property
    def lipschitz_known(self) -> bool:
        return True

    def _pass(self, c: Vector) -> Value:
        if self.memory.examine is None:  # stopped before there were any duals
            return self.partition.total(proximal_value, c)
        return self.memory.examine(c)
