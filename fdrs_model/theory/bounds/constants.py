"""The numbers that the guarantees are stated in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.linear.arrays import Vector
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.bounds.averaged import averagedness, largest_epsilon, tau


@dataclass(frozen=True)
class Regularity:
    """How smooth and how strongly convex f and h = g ∘ P_V are. Zero means not at all."""

    beta_v: float
    beta_f: float = 0.0
    mu_f: float = 0.0
    mu_g: float = 0.0  # along V, which is all that the proofs use

    @staticmethod
    def of(splitting: PlainSplitting) -> "Regularity":
        f, g = splitting.f, splitting.g
        mu_g = getattr(g, "strong_convexity_on_v", None) or getattr(g, "strong_convexity", 0.0)
        mu_f = getattr(f, "strong_convexity", 0.0)
        return Regularity(splitting.beta_v, splitting.beta_f, float(mu_f), float(mu_g))


@dataclass(frozen=True, eq=False)
class Constants:
    """One run: a bound has an entry for each relaxation. The last four serve objective bounds."""

    regularity: Regularity
    step: float  # γ
    relaxations: Vector  # λ_0, …, λ_k
    distance: float  # ‖z⁰ − z*‖
    subgradient_f: float = np.nan  # ‖∇̃f(x*)‖
    gradient_h: float = np.nan  # ‖∇h(x*)‖
    normal: float = np.nan  # ‖z* − x*‖
    distance_to_minimizer: float = np.nan  # ‖z⁰ − x*‖

    def __post_init__(self) -> None:
        if not 0 < self.step < 2 * self.regularity.beta_v:
            raise ValueError(f"step must be in (0, 2 β_V) = (0, {2 * self.regularity.beta_v:.6g})")
        if not 0 < self.relaxations.min() <= self.relaxations.max() < 1 / self.alpha:
            raise ValueError(f"relaxations must be in (0, 1 / α) = (0, {1 / self.alpha:.6g})")

    @property
    def alpha(self) -> float:
        return averagedness(self.regularity.beta_v, self.step)

    # Iterate k depends on no later relaxation, so each infimum is over those up to k.
    @cached_property
    def least_relaxation(self) -> Vector:
        return np.minimum.accumulate(self.relaxations)

    @cached_property
    def least_tau(self) -> Vector:
        return np.minimum.accumulate(tau(self.alpha, self.relaxations))

    @cached_property
    def epsilon(self) -> Vector:
        """The largest ε allowed, as every bound falls with it."""
        return largest_epsilon(self.alpha, np.maximum.accumulate(self.relaxations))

    @cached_property
    def counts(self) -> Vector:
        """k + 1."""
        return np.arange(1, self.relaxations.size + 1)

    @cached_property
    def relaxation_sums(self) -> Vector:
        """Λ_k."""
        return np.cumsum(self.relaxations)
