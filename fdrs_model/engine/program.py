"""The problem that the engine solves, in the user's own units, and what it returns for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.functions.base import Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.remote import RemoteSum, has_remote_copies
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import LONG, Vector, lean


@dataclass(frozen=True, eq=False)
class Program:
    """minimize constant + ⟨linear, x⟩ + ½ Σ ridge · (x − center)² + Σ smooth + Σ proximal.

    Equalities are proximal terms whose box is a point. A smooth term with a matrix for its
    curvature always has a plain variable for its argument.
    """

    constant: float
    linear: Vector
    ridge: Vector
    center: Vector
    smooth: tuple[Term, ...]
    proximal: tuple[Term, ...]
    lower: Vector  # the user's plain inequality bounds, which every reported x meets exactly
    upper: Vector
    origin: Vector | None = None  # of a recentred program: the user's variables are origin + x

    def __post_init__(self) -> None:
        if self.linear.size >= LONG:
            for name in ("linear", "ridge", "center", "lower", "upper"):
                object.__setattr__(self, name, lean(getattr(self, name)))

    @property
    def size(self) -> int:
        return self.linear.size

    @cached_property
    def has_ridge(self) -> bool:
        return bool(self.ridge.any())

    @cached_property
    def has_objective(self) -> bool:
        costs = self.smooth or any(not term.function.indicator for term in self.proximal)
        return bool(costs or self.has_ridge or self.linear.any())

    @cached_property
    def remote_copies(self) -> int | None:
        """Which of the smooth terms stands for copies on a cluster. All such are read as one."""
        return next((k for k, t in enumerate(self.smooth) if has_remote_copies(t.function)), None)

    @cached_property
    def is_remote(self) -> bool:
        return any(isinstance(term.function, RemoteSum) for term in self.smooth)

    def separable_gradient(self, x: Vector) -> Vector:
        """The gradient of the linear and ridge parts, as a new array."""
        if self.has_ridge:
            return self.linear + self.ridge * (x - self.center)
        return self.linear.copy()

    def gradient(self, x: Vector) -> Vector:
        """∇g(x), where g is everything but the proximal terms."""
        total = self.separable_gradient(x)
        for term in self.smooth:
            term.map.add_adjoint(term.function.gradient(term.argument(x)), total)
        return total

    def smooth_value(self, x: Vector) -> float:
        """g(x)."""
        value = self.constant + self.linear @ x + 0.5 * self.ridge @ (x - self.center) ** 2
        return float(value) + sum(term.function.value(term.argument(x)) for term in self.smooth)

    def at(self, x: Vector) -> "Candidate":
        """A start at x, with what duals its gradient gives to bounds and kinks."""
        points = [lean(term.argument(x)) for term in self.proximal]
        duals = [lean(np.zeros(point.size)) for point in points]
        kinked = [
            k for k, t in enumerate(self.proximal) if t.selection and is_polyhedral(t.function)
        ]
        if kinked and x.any() and np.isfinite(pull := -self.gradient(x)).all():
            for k in kinked:
                where, function = self.proximal[k].selection, self.proximal[k].function
                assert where is not None and isinstance(function, Separable)
                duals[k] = function.subgradient(points[k], pull[where.key] / where.scales)
        return Candidate(x, points, duals)

    def inside(self, point: "Candidate") -> "Candidate":
        """A true prox step from a start, whose duals are then subgradients."""
        pairs = zip(self.proximal, point.points, strict=True)
        points = [term.function.prox(v, np.ones(v.size)) for term, v in pairs]
        duals = [v - near for v, near in zip(point.points, points, strict=True)]
        return Candidate(point.x, points, duals)

    @cached_property
    def _placing_order(self) -> list[int]:
        """Plain terms, those with a domain to keep last, so that they overwrite the others."""
        plain = [k for k, term in enumerate(self.proximal) if term.selection is not None]
        functions = [term.function for term in self.proximal]
        return sorted(plain, key=lambda k: (not functions[k].finite, functions[k].group > 1))

    def placed(self, x: Vector, points: list[Vector]) -> Vector:
        """x with its plain variables moved to their prox points: exact zeros, bounds and cones."""
        x = x.copy()
        for k in self._placing_order:
            self.proximal[k].assign(x, points[k])
        return np.minimum(np.maximum(x, self.lower, out=x), self.upper, out=x)


@dataclass(eq=False, slots=True)  # not frozen, which would triple the time to make one
class Candidate:
    """A point to test. duals[k] is a subgradient of proximal term k's function at points[k]."""

    x: Vector
    points: list[Vector]
    duals: list[Vector]
    slack: float = 0.0  # the duals are ε-subgradients, and this is the sum of their ε


@dataclass(frozen=True, eq=False)
class Drift:
    """Where the iterates are heading: the guess at a certificate if there is no solution."""

    x: Vector
    duals: list[Vector]
