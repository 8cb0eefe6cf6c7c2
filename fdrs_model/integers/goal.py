"""How near a bound must be to the best value, in the user's own terms."""

from dataclasses import dataclass

import numpy as np

MARGIN = 0.99  # keeps the reported gap within `mip_gap` through the rounding of two conversions


@dataclass(frozen=True)
class Goal:
    """Values are those of the model, which is minimized. Bounds are those of the relaxations."""

    mip_gap: float
    sign: int  # −1 where the user maximizes
    is_logarithm: bool  # the model is that of a geometric program
    level: float | None = None  # if relaxations minimize half the square of (value − level)

    def as_bound(self, value: float) -> float:
        if self.level is None:
            return value
        return (value - self.level) ** 2 / 2 if value > self.level else -np.inf

    def as_value(self, bound: float) -> float:
        return bound if self.level is None else self.level + float(np.sqrt(2 * max(bound, 0.0)))

    def for_user(self, value: float) -> float:
        return float(np.exp(self.sign * value)) if self.is_logarithm else self.sign * value

    def cutoff(self, value: float, allowed: float) -> float:
        """The bound that proves a value, which is itself known only to within `allowed`."""
        wanted = np.log1p(self.mip_gap) if self.is_logarithm else self.mip_gap * abs(value)
        return self.as_bound(value - max(MARGIN * wanted, 2 * allowed))

    def margins(self) -> tuple[float, float]:
        """A relative and an absolute margin below a bound, which stop short of its cutoff."""
        wanted = MARGIN**2 * self.mip_gap
        if self.is_logarithm:
            return 0.0, float(np.log1p(wanted)) * (self.level is None)
        return wanted * (self.level is None or self.level >= 0), 0.0

    def gap(self, value: float, bound: float, allowed: float) -> float:
        """Relative to the value, or near zero to the least value whose gap can be told."""
        if not np.isfinite(value):
            return np.inf
        left = max(value - self.as_value(bound), 0.0)
        size = max(1.0 if self.is_logarithm else abs(value), 2 * allowed / (self.mip_gap or np.inf))
        return left / size if size else np.inf * bool(left) if left else 0.0
