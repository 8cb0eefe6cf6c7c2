"""Linear convergence: the factor by which one step shrinks ‖z − z*‖."""

import numpy as np

from fdrs_model.linear.arrays import Vector
from fdrs_model.theory.bounds.constants import Constants, Regularity

GRID = 200  # values of c tried; any one gives a valid factor


def c1(r: Regularity, step: float, relaxation: float, c: Vector | float) -> Vector:
    """C₁, for a smooth f and a strongly convex g."""
    room = _room(r, step, relaxation, c)
    least = min(step * r.mu_g / (1 + step / r.beta_v) ** 2, r.beta_f / step)
    return np.sqrt(1 - relaxation / 3 * np.minimum(least, room))


def c2(r: Regularity, step: float, relaxation: float, c: Vector | float) -> Vector:
    """C₂, for a smooth and strongly convex f."""
    room = _room(r, step, relaxation, c)
    convexity = step * r.mu_f / (1 + step / r.beta_f) ** 2 if r.beta_f else 0.0
    least = np.minimum(convexity, np.minimum(r.beta_v / step - c, room / 4))
    return np.sqrt(1 - relaxation / 3 * least)


def _room(r: Regularity, step: float, relaxation: float, c: Vector | float) -> Vector | float:
    room = 2 - 1 / c - relaxation
    if not np.all((c > 0.5) & (c * step < r.beta_v) & (room > 0)):
        raise ValueError("c must exceed 1/2, with step < β_V / c and relaxation < (2c − 1) / c")
    return room


def best_factor(r: Regularity, step: float, relaxation: float) -> float:
    """The least of C₁ and C₂ over c. It is 1 unless step < (2 − relaxation) β_V."""
    low, high = step / r.beta_v, 2 - relaxation
    if low >= high or np.isclose(low, high):
        return 1.0
    c = 1 / np.linspace(low, high, GRID + 2)[1:-1]
    return float(min(c1(r, step, relaxation, c).min(), c2(r, step, relaxation, c).min()))


def factors(c: Constants) -> Vector:
    """The factor of each step of a run."""
    values, places = np.unique(c.relaxations, return_inverse=True)
    return np.array([best_factor(c.regularity, c.step, value) for value in values])[places]
