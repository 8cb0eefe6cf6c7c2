"""The two kinds of function that users write themselves."""

from abc import ABC, abstractmethod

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
