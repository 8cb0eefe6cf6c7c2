"""Each guarantee beside what a run actually did."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.linear.arrays import Vector, norm
from fdrs_model.theory.algorithm.state import State
from fdrs_model.theory.bounds import contraction, inequalities, rates
from fdrs_model.theory.bounds.averaged import tau
from fdrs_model.theory.bounds.constants import Constants
from fdrs_model.theory.bounds.inequalities import Optimum, Sides, square

MEASURING_ERROR = 1e-10  # of a quantity's natural size: covers cancellation, and the error in z*


@dataclass(frozen=True, eq=False)
class Check:
    """measured[k] ≤ bound[k], up to rounding."""

    name: str
    quantity: str
    measured: Vector
    bound: Vector
    unit: float  # the size of the numbers that the two sides are computed from
    is_rate: bool = False  # a bound known in advance that falls with k, so worth plotting

    @property
    def violations(self) -> Vector:
        """The iterations at which it fails."""
        return np.flatnonzero(~(self.measured <= self.bound + MEASURING_ERROR * self.unit))

    @property
    def holds(self) -> bool:
        return self.violations.size == 0


class Comparison:
    """Measures a run for every guarantee whose assumptions are met."""

    def __init__(self, states: list[State], optimum: Optimum, lipschitz_f: float | None) -> None:
        self.states, self.optimum, self.lipschitz_f = states, optimum, lipschitz_f
        first, at = states[0], optimum.state
        self.constants = Constants(
            optimum.regularity,
            first.step,
            self._each(lambda s: s.relaxation),
            distance=norm(first.z - at.z),
            subgradient_f=norm(at.subgradient_f),
            gradient_h=norm(at.gradient),
            normal=norm(at.z - at.x_h),
            distance_to_minimizer=norm(first.z - at.x_h),
        )
        c = self.constants
        self.length = c.distance + norm(at.z) + c.step * c.gradient_h
        self.value = abs(optimum.value) + self.length**2 / c.step

    def checks(self) -> Iterator[Check]:
        r = self.optimum.regularity
        yield from self._of_the_operator()
        yield from self._of_the_objective()
        if self.lipschitz_f is not None:
            yield from self._with_lipschitz_f(self.lipschitz_f)
        if r.mu_f or r.mu_g:
            yield from self._with_strong_convexity()
        if r.beta_f:
            yield from self._with_smooth_f()
        if r.beta_f and (r.mu_f or r.mu_g):
            yield from self._with_both()

    def _of_the_operator(self) -> Iterator[Check]:
        c, at, area = self.constants, self.optimum.state, self.length**2
        before, after = self._distances
        residuals = self._each(lambda s: s.fixed_point_residual)
        turns = c.relaxations * self._each(lambda s: square(s.gradient - at.gradient))
        farthest = self._each(lambda s: max(norm(s.x_f - at.x_h), norm(s.x_h - at.x_h)))
        yield self._stepwise("averagedness", inequalities.averaged, area)
        yield Check("Fejér monotonicity", "‖z⁺ − z*‖", after, before, self.length)
        yield Check("bounded iterates", "‖x − x*‖", farthest, before, self.length)
        summed = np.cumsum(tau(c.alpha, c.relaxations) * residuals)
        yield Check("residual sum", "Σ τ ‖Tz − z‖²", summed, rates.residual_sum(c), area)
        yield Check("residual", "‖Tz − z‖²", residuals, rates.residual(c), area, True)
        bound, unit = rates.gradient_sum(c), area / c.step**2
        yield Check("gradient sum", "Σ λ ‖∇h − ∇h*‖²", np.cumsum(turns), bound, unit)
        apart = self._each(lambda s: norm(s.ergodic_x_f - s.ergodic_x_h))
        bound = rates.ergodic_feasibility(c)
        yield Check(
            "ergodic feasibility", "‖x_f − x_h‖ of the means", apart, bound, self.length, True
        )
        yield Check("feasibility", "‖x_f − x_h‖", residuals**0.5, rates.feasibility(c), self.length)

    def _of_the_objective(self) -> Iterator[Check]:
        c, error = self.constants, self.optimum.error
        yield self._stepwise("upper inequality", inequalities.upper, c.step * self.value)
        yield self._stepwise("lower inequality", inequalities.lower, self.value)
        yield self._stepwise("combined inequality", inequalities.combined, c.step * self.value)
        mean = self._each(lambda s: error(s.ergodic_x_f, s.ergodic_x_h))
        last = self._each(lambda s: error(s.x_f, s.x_h))
        over, under = "f(x_f) + g(x_h) − optimum", "optimum − f(x_f) − g(x_h)"
        yield self._rate("ergodic objective, above", over, mean, rates.ergodic_above(c))
        yield self._rate("ergodic objective, below", under, -mean, rates.ergodic_below(c))
        yield self._rate("objective, above", over, last, rates.nonergodic_above(c))
        yield self._rate("objective, below", under, -last, rates.nonergodic_below(c))

    def _with_lipschitz_f(self, lipschitz: float) -> Iterator[Check]:
        c, error = self.constants, "(f + g)(x_h) − optimum"
        mean = self._each(lambda s: self.optimum.error(s.ergodic_x_h, s.ergodic_x_h))
        yield self._rate("Lipschitz f, ergodic", error, mean, rates.ergodic_lipschitz(c, lipschitz))
        bound = rates.nonergodic_lipschitz(c, lipschitz)
        yield self._rate("Lipschitz f, last", error, self._errors, bound)

    def _with_strong_convexity(self) -> Iterator[Check]:
        c, r, x = self.constants, self.optimum.regularity, self.optimum.state.x_h
        surplus = self._each(self.optimum.surplus)
        mean = self._each(
            lambda s: (r.mu_f * square(s.ergodic_x_f - x) + r.mu_g * square(s.ergodic_x_h - x)) / 2
        )
        least = np.minimum.accumulate(surplus)
        yield self._rate("strong convexity, best", "least S_f + S_h", least, rates.strong_best(c))
        yield self._rate(
            "strong convexity, ergodic", "½ Σ μ ‖x − x*‖²", mean, rates.strong_ergodic(c)
        )
        yield self._rate("strong convexity, last", "S_f + S_h", surplus, rates.strong_nonergodic(c))

    def _with_smooth_f(self) -> Iterator[Check]:
        c = self.constants
        yield self._stepwise("smooth f, inequality", inequalities.smooth, c.step * self.value)
        summed = np.cumsum(self._errors)
        yield Check("smooth f, sum", "Σ errors at x_h", summed, rates.smooth_sum(c), self.value)
        best = self._each(lambda s: s.best_objective - self.optimum.value)
        yield self._rate("smooth f, best", "least error at x_h", best, rates.smooth_best(c))

    def _with_both(self) -> Iterator[Check]:
        factors, (before, after) = contraction.factors(self.constants), self._distances
        if factors.min() < 1:
            yield Check("contraction", "‖z⁺ − z*‖", after, factors * before, self.length)
            bound = before[0] * np.cumprod(factors)
            yield Check("linear rate", "‖z⁺ − z*‖", after, bound, self.length, True)

    @cached_property
    def _distances(self) -> tuple[Vector, Vector]:
        z = self.optimum.state.z
        return self._each(lambda s: norm(s.z - z)), self._each(lambda s: norm(s.z_next - z))

    @cached_property
    def _errors(self) -> Vector:
        return self._each(lambda s: s.objective - self.optimum.value)

    def _each(self, measure: Callable[[State], float | Sides]) -> Vector:
        return np.array([measure(state) for state in self.states])

    def _rate(self, name: str, quantity: str, measured: Vector, bound: Vector) -> Check:
        return Check(name, quantity, measured, bound, self.value, is_rate=True)

    def _stepwise(self, name: str, sides: Callable[[State, Optimum], Sides], unit: float) -> Check:
        lesser, greater = self._each(lambda s: sides(s, self.optimum)).T
        return Check(name, "its lesser side", lesser, greater, unit)
