"""The fundamental inequalities of one step. Each returns its lesser side, then its greater."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdrs_model.linear.arrays import Vector
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.algorithm.state import State
from fdrs_model.theory.bounds.averaged import averagedness
from fdrs_model.theory.bounds.constants import Regularity
from fdrs_model.theory.bounds.rates import long_step_factor


class Sides(NamedTuple):
    lesser: float
    greater: float


def dot(a: Vector, b: Vector) -> float:
    return float(np.vdot(a, b))


def square(a: Vector) -> float:
    return dot(a, a)


@dataclass(frozen=True, eq=False)
class Optimum:
    """What a run is measured against: the state at a fixed point z*, whose x_h is x*."""

    splitting: PlainSplitting
    regularity: Regularity
    state: State

    @cached_property
    def value(self) -> float:
        return self.objective(self.state.x_f, self.state.x_h)

    def objective(self, x_f: Vector, x_h: Vector) -> float:
        return float(self.splitting.f.value(x_f.copy()) + self.splitting.g.value(x_h.copy()))

    def error(self, x_f: Vector, x_h: Vector) -> float:
        """f(x_f) + h(x_h) − f(x*) − h(x*)."""
        return self.objective(x_f, x_h) - self.value

    def surplus(self, s: State) -> float:
        """S = S_f(x_f, x*) + S_h(x_h, x*): how far f and h must lie above their tangents."""
        r, at = self.regularity, self.state
        of_f = _surplus(r.mu_f, s.x_f - at.x_f, r.beta_f, s.subgradient_f - at.subgradient_f)
        return of_f + _surplus(r.mu_g, s.x_h - at.x_h, r.beta_v, s.gradient - at.gradient)


def _surplus(mu: float, move: Vector, beta: float, turn: Vector) -> float:
    # An infinite β is an affine function, whose gradient does not turn.
    return max(mu * square(move), beta * square(turn) if beta < np.inf else 0.0) / 2


def averaged(s: State, optimum: Optimum) -> Sides:
    """T is α-averaged, between z and z*."""
    alpha, z = averagedness(optimum.regularity.beta_v, s.step), optimum.state.z
    gain = (1 - alpha) / alpha * s.fixed_point_residual
    return Sides(square(s.z + s.residual - z) + gain, square(s.z - z))


def upper(s: State, optimum: Optimum) -> Sides:
    """The upper fundamental inequality. It holds with any point of V ∩ dom ∂f in place of x*."""
    x, move = optimum.state.x_h, s.z - s.z_next
    lesser = 2 * s.step * s.relaxation * (optimum.error(s.x_f, s.x_h) + optimum.surplus(s))
    greater = square(s.z - x) - square(s.z_next - x) + (1 - 2 / s.relaxation) * square(move)
    return Sides(lesser, greater + 2 * s.step * dot(s.gradient, move))


def lower(s: State, optimum: Optimum) -> Sides:
    """The lower fundamental inequality."""
    lesser = dot(s.residual, optimum.state.subgradient_f) + optimum.surplus(s)
    return Sides(lesser, optimum.error(s.x_f, s.x_h))


def combined(s: State, optimum: Optimum) -> Sides:
    """The two together, which bound S with no function values."""
    greater = _progress(s, optimum) + (1 - 2 / s.relaxation) * square(s.z - s.z_next)
    return Sides(4 * s.step * s.relaxation * optimum.surplus(s), greater)


def smooth(s: State, optimum: Optimum) -> Sides:
    """The upper inequality for a smooth f, with the whole objective at x_h."""
    beta_f = optimum.regularity.beta_f
    weight = 1 + min(s.step / beta_f - 1, 0) / s.relaxation
    greater = _progress(s, optimum) + weight * square(s.z - s.z_next)
    lesser = 2 * s.step * s.relaxation * (s.objective - optimum.value)
    return Sides(lesser, long_step_factor(s.step, beta_f) * greater)


def _progress(s: State, optimum: Optimum) -> float:
    at = optimum.state
    cross = 2 * s.step * dot(s.gradient - at.gradient, s.z - s.z_next)
    return square(s.z - at.z) - square(s.z_next - at.z) + cross
