"""One step of forward-Douglas-Rachford splitting. The primal-dual route reduces it by hand."""

from dataclasses import dataclass
from typing import Any, Protocol

from fdrs_model.linear.arrays import Vector


class Operators(Protocol):
    """f, g and V as the step sees them. A vector step is a diagonal metric."""

    def project(self, z: Vector) -> Vector:
        """P_V z."""

    def forward(self, x_h: Vector) -> Vector | None:
        """P_V ∇g(x_h), or None where there is no forward step to take."""

    def prox(self, v: Vector, step: Any) -> Vector:
        """prox_{step · f}(v)."""


@dataclass(slots=True)
class Step:
    """The points of one step from z. The next z is z + relaxation · residual."""

    z: Vector
    x_h: Vector
    gradient: Vector | None
    reflected: Vector  # the argument of the prox
    x_f: Vector
    residual: Vector  # x_f − x_h

    def advanced(self, relaxation: float) -> Vector:
        return self.z + (self.residual if relaxation == 1 else relaxation * self.residual)


def fdrs_step(operators: Operators, z: Vector, step: Any) -> Step:
    x_h = operators.project(z)
    gradient = operators.forward(x_h)
    reflected = z if x_h is z else 2 * x_h - z
    if gradient is not None:
        reflected = reflected - step * gradient
    x_f = operators.prox(reflected, step)
    return Step(z, x_h, gradient, reflected, x_f, x_f - x_h)
