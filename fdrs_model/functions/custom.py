"""The user's own functions, behind the interface of ours."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from fdrs_model.functions.base import Function
from fdrs_model.functions.checking import as_array, as_number
from fdrs_model.functions.interface import Proximable, Smooth
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price

PROX_ERROR = 1e-12
SECANT_STEPS = 200


@dataclass(frozen=True, eq=False)
class Custom(Function):
    """weight · function(x), with x in `shape`."""

    function: Any
    shape: tuple[int, ...]
    weight: float

    @property
    def group(self) -> int:
        return int(np.prod(self.shape))

    def family(self) -> Hashable:
        return id(self)

    def convexity(self) -> float:
        return self.weight * float(self.function.strong_convexity)

    def prox_cost(self, size: int) -> float:
        return price(calls=5, entries=10 * size)

    def _shaped(self, x: Vector) -> Vector:
        return x.reshape(self.shape, order="F").copy()  # the user's code may write to it

    def _flat(self, result: Any, method: str, given: Vector) -> Vector:
        finite = method == "prox" and bool(np.isfinite(given).all())
        return as_array(self.function, method, result, self.shape, finite).ravel(order="F")

    def value(self, x: Vector) -> float:
        return self.weight * as_number(self.function, self.function.value(self._shaped(x)))

    def prox(self, v: Vector, step: Vector) -> Vector:
        return self._flat(
            self.function.prox(self._shaped(v), self.weight * float(step[0])), "prox", v
        )


class CustomProximable(Custom):
    finite = False  # for all we know

    def value(self, x: Vector) -> float:
        # It is asked only at the prox's own results, which rounding may put just outside a set.
        value = super().value(x)
        return 0.0 if value == np.inf else value


class CustomSmooth(Custom):
    smooth = True

    @property
    def proximable(self) -> bool:  # type: ignore[override]
        return isinstance(self.function, Proximable)

    @property
    def lipschitz_known(self) -> bool:
        return self.function.lipschitz is not None

    def gradient(self, x: Vector) -> Vector:
        return self.weight * self._flat(self.function.gradient(self._shaped(x)), "gradient", x)

    def curvature(self) -> Vector:
        """Without a constant, a first guess from a short step, which backtracking corrects."""
        if self.lipschitz_known:
            return np.full(self.group, self.weight * float(self.function.lipschitz))
        move = 1e-3 * np.random.default_rng(0).standard_normal(self.group)
        change = self.gradient(move) - self.gradient(0 * move)
        guess = float(np.linalg.norm(change) / np.linalg.norm(move))
        return np.full(self.group, guess if 0 < guess < np.inf else self.weight)

    def prox(self, v: Vector, step: Vector) -> Vector:
        """A smooth function's prox is needed only in a constraint, and is found by descent."""
        if self.proximable:
            return super().prox(v, step)

        tolerance = PROX_ERROR * (1 + np.abs(v).max())
        if (x := self._secant_descent(v, step[0], tolerance)) is not None:
            return x

        def cost(x: Vector) -> tuple[float, Vector]:
            pull = x - v
            return step[0] * self.value(x) + 0.5 * pull @ pull, step[0] * self.gradient(x) + pull

        options = {"ftol": 0.0, "gtol": tolerance}
        return scipy.optimize.minimize(cost, v, jac=True, method="L-BFGS-B", options=options).x

    def _secant_descent(self, v: Vector, step: float, tolerance: float) -> Vector | None:
        """Barzilai–Borwein steps: far cheaper than L-BFGS, but not sure to converge."""
        x, slope = v, step * self.gradient(v)
        length = 1 / (1 + step * self.weight * float(self.function.lipschitz or 1.0))
        for _ in range(SECANT_STEPS):
            if not tolerance < np.abs(slope).max() < np.inf:
                break
            x = x - length * slope
            before, slope = slope, step * self.gradient(x) + (x - v)
            change = before - slope
            length = min(length * (before @ change) / (change @ change or np.inf), 1.0)
            if not length > 0:
                break
        return x if np.abs(slope).max() <= tolerance else None


def adapted(function: Smooth | Proximable, shape: tuple[int, ...], weight: float) -> Function:
    kind = CustomSmooth if isinstance(function, Smooth) else CustomProximable
    return kind(function, shape, weight)
