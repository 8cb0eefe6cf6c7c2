"""A run of the plain iteration, with a fixed step or a backtracked one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrs_model.engine.step import Step, fdrs_step
from fdrs_model.functions.interface import Proximable, Smooth
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.precision import NEGLIGIBLE
from fdrs_model.theory.algorithm.ranges import Schedule, repeating_last
from fdrs_model.theory.subspaces.base import Projection

MOST_HALVINGS = 200  # a gradient that is still too steep after these is not continuous
MOST_DOUBLINGS = 50  # finitely many, so that the step settles and the fixed-step theory takes over
SLACK = 8.0  # the step doubles only if it is this far below 1 / curvature, so it rarely halves back


class Constant(Smooth, Proximable):
    """What stands in for an absent f or g."""

    lipschitz = 0.0

    def __init__(self, level: float = 0.0) -> None:
        self.level = level

    def value(self, x: Vector) -> float:
        return self.level

    def gradient(self, x: Vector) -> Vector:
        return np.zeros_like(x)

    def prox(self, v: Vector, step: float) -> Vector:
        return v


@dataclass(frozen=True)
class Euclidean:
    """The step's operators. Copies keep a function that works in place off the iterates."""

    f: Proximable
    g: Smooth
    V: Projection

    def project(self, z: Vector) -> Vector:
        return _like(z, self.V.project(z.flatten()), "V.project", (z.size,))

    def forward(self, x_h: Vector) -> Vector | None:
        if isinstance(self.g, Constant):
            return None
        gradient = _like(x_h, self.g.gradient(x_h.copy()), "g.gradient", x_h.shape)
        return _like(x_h, self.V.tangent(gradient.ravel()), "V.tangent", (x_h.size,))

    def prox(self, v: Vector, step: float) -> Vector:
        return _like(v, self.f.prox(v.copy(), step), "f.prox", v.shape)


def _like(argument: Vector, result: Any, name: str, shape: tuple[int, ...]) -> Vector:
    if np.shape(result) != shape:
        raise ValueError(f"{name} must return an array of shape {shape}, not {np.shape(result)}")
    return np.array(result, dtype=float).reshape(argument.shape)


class Run:
    """An endless run. After `advance`, `step` is the one that it took."""

    def __init__(self, operators: Euclidean, z: Vector, schedule: Schedule) -> None:
        self.operators, self.z, self.step = operators, z, schedule.step
        self._relaxations = repeating_last(schedule.relaxations)

    def advance(self) -> Step:
        taken = self._take()
        self.z = taken.advanced(next(self._relaxations))
        return taken

    def _take(self) -> Step:
        return fdrs_step(self.operators, self.z, self.step)


class BacktrackingRun(Run):
    """For a g with no known Lipschitz constant: the step follows the curvature met on the way."""

    _doublings = 0
    _too_short = False

    def _take(self) -> Step:
        if self._too_short and self._doublings < MOST_DOUBLINGS:
            self._doublings += 1
            self._rescale(2.0)
        for _ in range(MOST_HALVINGS):
            with np.errstate(all="ignore"):  # an overlong step may overflow, and is then refused
                taken = super()._take()
                if self._fits(taken):
                    return taken
            self._rescale(0.5)
        raise ValueError(
            "no step is short enough for g: check that its gradient is finite and continuous "
            "at and around the start"
        )

    def _fits(self, taken: Step) -> bool:
        """Whether h lies below its quadratic model at x_f; gradients show it without cancelling."""
        self._too_short = False
        ahead = self.operators.project(taken.x_f)
        gradient = self.operators.forward(ahead)
        if gradient is None or taken.gradient is None:
            return True
        move = ahead - taken.x_h
        bend = self.step * float(np.vdot(gradient - taken.gradient, move))
        if not np.isfinite(bend):
            return False
        if np.linalg.norm(move) <= NEGLIGIBLE * np.linalg.norm(taken.z):
            return True
        self._too_short = 0 < SLACK * bend < float(np.vdot(move, move))
        return 2 * bend <= float(np.vdot(taken.residual, taken.residual))

    def _rescale(self, factor: float) -> None:
        """Change the step, keeping x_h and the subgradient of V's indicator."""
        x_h = self.operators.project(self.z)
        self.z, self.step = x_h + factor * (self.z - x_h), factor * self.step
