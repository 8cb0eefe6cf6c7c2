"""Averaged operators: how far the FDRS operator may be relaxed."""

import numpy as np

from fdrs_model.linear.arrays import Vector


def composed(first: float, second: float) -> float:
    """The averagedness of a composition, from that of its two factors."""
    return (first + second - 2 * first * second) / (1 - first * second)


def averagedness(beta_v: float, step: float) -> float:
    """α = 2β_V / (4β_V − γ): a Douglas-Rachford step after a gradient step."""
    return composed(0.5, step / (2 * beta_v))


def tau(alpha: float, relaxations: Vector) -> Vector:
    """τ = λ (1 − λα) / α: one step takes τ ‖Tz − z‖² off ‖z − z*‖²."""
    return relaxations * (1 - relaxations * alpha) / alpha


def largest_epsilon(alpha: float, relaxations: Vector) -> Vector:
    """The ε in (0, 1) at which λ = (1 − ε)(1 + εα) / α."""
    room = 1 - alpha * relaxations
    return 2 * room / (1 - alpha + np.sqrt((1 - alpha) ** 2 + 4 * alpha * room))


def inner_residual_sum(inner: float, epsilon: Vector, distance: float) -> Vector:
    """A bound on Σ λᵢ ‖(I − T₂)zⁱ − (I − T₂)z*‖² in iterating T₁T₂, for an `inner`-averaged T₂."""
    return inner * (1 + 1 / epsilon) * distance**2 / (1 - inner)
