"""The sublinear guarantees. Each function gives its bound at k = 0, 1, …

The split error is f(x_f) + g(x_h) less the optimum, and may be negative; the error is that with
x_h in both. A bar is the ergodic mean, and S is `inequalities.Optimum.surplus`.
"""

import numpy as np

from fdrs_model.linear.arrays import Vector
from fdrs_model.theory.bounds.averaged import inner_residual_sum
from fdrs_model.theory.bounds.constants import Constants


def residual_sum(c: Constants) -> Vector:
    """Σ τᵢ ‖Tzⁱ − zⁱ‖²."""
    return np.full(c.counts.size, c.distance**2)


def residual(c: Constants) -> Vector:
    """‖Tz − z‖²."""
    return c.distance**2 / (c.least_tau * c.counts)


def gradient_sum(c: Constants) -> Vector:
    """Σ λᵢ ‖∇h(zⁱ) − ∇h(z*)‖²."""
    return inner_residual_sum(c.step / (2 * c.regularity.beta_v), c.epsilon, c.distance) / c.step**2


def _telescoped(c: Constants) -> Vector:
    """‖z⁰ − z*‖² (1 + (1 + ε)γ / (ε³ (2β_V − γ))), which the ergodic bounds share."""
    return c.distance**2 + (c.step / c.epsilon) ** 2 * gradient_sum(c)


def ergodic_feasibility(c: Constants) -> Vector:
    """‖x̄_f − x̄_h‖."""
    return 2 * c.distance / c.relaxation_sums


def ergodic_below(c: Constants) -> Vector:
    """How far the ergodic split error can be below zero."""
    return c.subgradient_f * ergodic_feasibility(c)


def ergodic_above_as_printed(c: Constants) -> Vector:
    """The theorem's statement, which is false: its proof has ‖z⁰ − x*‖² for one ‖z⁰ − z*‖²."""
    total = _telescoped(c) + 4 * c.step * c.gradient_h * c.distance
    return total / (2 * c.step * c.relaxation_sums)


def ergodic_above(c: Constants) -> Vector:
    """The ergodic split error: the lesser of two repairs of the printed bound.

    One is what the paper's proof reaches. The other telescopes around z* instead of x*, which
    turns ∇h(x*) into ∇̃f(x*), and vanishes as z⁰ nears z*.
    """
    weight = 2 * c.step * c.relaxation_sums
    proved = ergodic_above_as_printed(c) + (c.distance_to_minimizer**2 - c.distance**2) / weight
    return np.fmin(proved, _telescoped(c) / weight + ergodic_below(c))


def ergodic_lipschitz(c: Constants, lipschitz: float) -> Vector:
    """The error at x̄_h, for an f that is Lipschitz within ‖z⁰ − z*‖ of x*."""
    return ergodic_above(c) + lipschitz * ergodic_feasibility(c)


def feasibility(c: Constants) -> Vector:
    """‖x_f − x_h‖."""
    return np.sqrt(residual(c))


def nonergodic_below(c: Constants) -> Vector:
    """How far the split error can be below zero."""
    return c.subgradient_f * feasibility(c)


def nonergodic_above(c: Constants) -> Vector:
    """The split error."""
    reach = c.normal + (1 + c.step / c.regularity.beta_v) * c.distance + c.step * c.gradient_h
    return reach * feasibility(c) / c.step


def nonergodic_lipschitz(c: Constants, lipschitz: float) -> Vector:
    """The error at x_h, for an f that is Lipschitz within ‖z⁰ − z*‖ of x*."""
    return nonergodic_above(c) + lipschitz * feasibility(c)


def lipschitz_on_ball(oscillation: float, radius: float) -> float:
    """A Lipschitz constant on a ball, for a convex f that varies so much on one twice as wide."""
    return oscillation / radius


def strong_best(c: Constants) -> Vector:
    """The least S so far."""
    return _telescoped(c) / (4 * c.step * c.least_relaxation * c.counts)


def strong_ergodic(c: Constants) -> Vector:
    """½ μ_f ‖x̄_f − x*‖² + ½ μ_g ‖x̄_h − x*‖²."""
    return _telescoped(c) / (4 * c.step * c.relaxation_sums)


def strong_nonergodic(c: Constants) -> Vector:
    """S."""
    return (1 + c.step / c.regularity.beta_v) * c.distance * feasibility(c) / (2 * c.step)


def smooth_sum(c: Constants) -> Vector:
    """The sum of the errors at x_h, for a smooth f."""
    delta = 1 / (np.maximum.accumulate(c.relaxations) * c.alpha) - 1
    squares = (1 + 1 / delta + 1 / (c.least_relaxation * delta)) * c.distance**2
    total = squares + c.step**2 * gradient_sum(c)
    return long_step_factor(c.step, c.regularity.beta_f) * total / (2 * c.step * c.least_relaxation)


def smooth_best(c: Constants) -> Vector:
    """The least error at x_h so far, for a smooth f."""
    return smooth_sum(c) / c.counts


def long_step_factor(step: float, beta_f: float) -> float:
    """1 + (γ − β_f) / (2β_f) if γ > β_f, and otherwise 1."""
    return max(1.0, (1 + step / beta_f) / 2)
