"""The two kinds of function that users write themselves."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from fdrs_model.functions.checking import check_gradient, check_prox
from fdrs_model.linear.arrays import Vector


class Smooth(ABC):
    """A convex, differentiable function.

    Set `lipschitz` to a Lipschitz constant of the gradient if you know one; without it the step is
    found by backtracking. `strong_convexity` only sharpens the rate that a splitting reports.
    """

    lipschitz: float | None = None
    strong_convexity: float = 0.0

    @abstractmethod
    def value(self, x: Vector) -> float:
        """g(x)."""

    @abstractmethod
    def gradient(self, x: Vector) -> Vector:
        """∇g(x), in the shape of x."""

    def check(self, x: ArrayLike) -> None:
        """Raise ValueError if the gradient or a constant disagrees with `value` around x.

        x is a typical argument: it gives the shape and the scale. Passing is evidence, not proof.
        """
        _check(self, x)


class Proximable(ABC):
    """A closed convex function with a prox.

    `lipschitz` (of the gradient, if the function has one) and `strong_convexity` only sharpen the
    rate that a splitting reports.
    """

    lipschitz: float | None = None
    strong_convexity: float = 0.0

    @abstractmethod
    def value(self, x: Vector) -> float:
        """f(x), which is infinite outside the domain."""

    @abstractmethod
    def prox(self, v: Vector, step: float) -> Vector:
        """The x that minimizes f(x) + ‖x − v‖² / (2 step), in the shape of v."""

    def check(self, x: ArrayLike) -> None:
        """Raise ValueError if the prox disagrees with `value` around x.

        x is a typical argument: it gives the shape and the scale. Passing is evidence, not proof.
        """
        _check(self, x)


def _check(function: Smooth | Proximable, x: ArrayLike) -> None:
    if isinstance(function, Smooth):
        check_gradient(function, x)
    if isinstance(function, Proximable):
        check_prox(function, x)
