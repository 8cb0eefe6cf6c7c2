"""What the solver asks of a function.

A function acts on a flat vector made of consecutive groups of `group` entries, and is a sum over
those groups. Each is a frozen dataclass whose array fields have one row per group, so siblings are
batched by concatenating their fields. Steps are vectors, constant on the entries that `tie` ties.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from fdrs_model.functions.groups import as_columns
from fdrs_model.linear.arrays import Indices, Matrix, Vector, lean
from fdrs_model.linear.prices import price
from fdrs_model.linear.weights import GroupWeights

Reduce = Callable[..., Any]  # np.mean or np.max


@dataclass(frozen=True, eq=False)
class Function:
    """A closed convex function with a prox, a Lipschitz gradient, or both."""

    finite: ClassVar[bool] = True  # the domain is the whole space
    indicator: ClassVar[bool] = False  # zero on its domain
    smooth: ClassVar[bool] = False  # has `gradient` and `curvature`
    quadratic: ClassVar[bool] = False  # it is ½ xᵀHx, with H its `curvature`
    proximable: ClassVar[bool] = True

    @property
    def group(self) -> int:
        return 1

    def value(self, x: Vector) -> float:
        """f(x) for x in the domain, up to rounding. Membership is not tested."""
        raise NotImplementedError

    def prox(self, v: Vector, step: Vector) -> Vector:
        """argmin f(x) + Σ (xᵢ − vᵢ)² / (2 stepᵢ). It leaves v as it was."""
        raise NotImplementedError

    def gradient(self, x: Vector) -> Vector:
        raise NotImplementedError

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        gradient = self.gradient(x)
        return 0.5 * float(x @ gradient) if self.quadratic else self.value(x), gradient

    def curvature(self) -> Any:
        """A bound on the Hessian everywhere: the vector of its diagonal, or a matrix."""
        raise NotImplementedError

    def hessian(self, x: Vector) -> Any:
        """The Hessian at x of a separable function or a quadratic, in the form of `curvature`."""
        return self.curvature()

    def group_hessian(self, x: Vector) -> GroupWeights:
        """The exact Hessian of a smooth function that is not separable."""
        raise NotImplementedError

    def convexity(self) -> float:
        """A modulus of strong convexity."""
        return 0.0

    def slope(self) -> Vector | None:
        """The typical size of each entry of a subgradient, where the data fix one."""
        return None

    def prox_cost(self, size: int) -> float:
        """Rough nanoseconds for one prox of `size` entries, to weigh routes against each other."""
        return price(entries=4 * size)

    def gradient_cost(self, size: int) -> float:
        return price(calls=3, entries=(1 if self.quadratic else 5.0) * size)

    def tie(self, values: Vector, reduce: Reduce = np.mean) -> Vector:
        """`values` made equal on the entries for which the prox needs one step."""
        if self.group == 1:
            return values
        return np.repeat(reduce(as_columns(values, self.group), axis=0), self.group)

    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        """A w near y with sup ⟨w, domain⟩ finite, and that supremum. Infeasibility rests on it."""
        return np.zeros_like(y), 0.0

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        """An e near d along which f grows at most linearly, and that slope lim f(x + te) / t."""
        return np.zeros_like(d), 0.0

    def domain(self) -> "Function | None":
        """The indicator of the closed domain; None for the whole space."""
        return None

    def grouped(self, x: Vector) -> Matrix:
        return x.reshape(-1, self.group)

    def shed(self) -> None:
        """Free the long fields whose rows are all equal, as most weights and bounds are."""
        for name in self.__dataclass_fields__:
            if isinstance(own := getattr(self, name), Function):
                own.shed()
            elif isinstance(own, np.ndarray) and own.ndim and self.proximable:
                object.__setattr__(self, name, lean(own))

    def family(self) -> Hashable:
        """Equal for functions that can be batched into one."""
        return (type(self), *(_family(getattr(self, name)) for name in self.__dataclass_fields__))

    def batched(self, siblings: Sequence[Self]) -> Self:
        """The sum of `siblings`, all of this family, on their arguments laid end to end."""
        changes: dict[str, Any] = {}
        for name in self.__dataclass_fields__:
            own, parts = getattr(self, name), [getattr(other, name) for other in siblings]
            if isinstance(own, np.ndarray):
                changes[name] = np.concatenate(parts)
            elif isinstance(own, Function):
                changes[name] = own.batched(parts)
        return replace(self, **changes)

    def take(self, groups: Indices) -> Self:
        """The sum over these groups only."""
        changes: dict[str, Any] = {}
        for name in self.__dataclass_fields__:
            own = getattr(self, name)
            if isinstance(own, np.ndarray):
                changes[name] = own[groups]
            elif isinstance(own, Function):
                changes[name] = own.take(groups)
        return replace(self, **changes)


def _family(field: Any) -> Hashable:
    if isinstance(field, np.ndarray):
        return field.shape[1:]
    return field.family() if isinstance(field, Function) else field


class Grouped(Function):
    """A function of groups of `size` consecutive entries."""

    size: int

    @property
    def group(self) -> int:
        return self.size


class Separable(Function):
    """A sum of functions of one entry each, so its prox takes any steps."""

    def interval(self) -> tuple[Vector | float, Vector | float]:
        """The ends of each entry's closed domain."""
        return -np.inf, np.inf

    def subgradient(self, x: Vector, near: Vector) -> Vector:
        """The subgradient at x that is nearest to `near`."""
        return self.gradient(x)

    def stiffness(self, x: Vector, y: Vector) -> Vector:
        """dy/dx along the graph of the subdifferential at (x, y): infinite at a kink or a bound."""
        return self.hessian(x)


class Set(Function):
    """The indicator of a closed convex set, whose prox is the projection."""

    finite = False
    indicator = True

    def value(self, x: Vector) -> float:
        return 0.0

    def domain(self) -> Function:
        return self


class Cone(Set):
    """A closed convex cone. By Moreau's decomposition its projection gives both certificates."""

    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        v = step * y  # subtracting before dividing leaves exact zeros inside the cone
        polar = v - self.prox(v, step)
        left, whole = (self.grouped(np.abs(own)).max(axis=1) for own in (polar, v))
        if self.group > 1 and ((left > 0) & (2 * left < whole)).any():
            polar -= self.prox(polar, step)  # it had the rounding of what was taken away
        return polar / step, 0.0

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return self.prox(d, step), 0.0
