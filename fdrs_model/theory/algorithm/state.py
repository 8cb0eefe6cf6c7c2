"""What the plain iteration shows of itself."""

from dataclasses import dataclass, field

import numpy as np

from fdrs_model.linear.arrays import Vector


@dataclass(frozen=True, eq=False)
class State:
    """Iteration k of Algorithm 1. Its arrays are never changed afterwards."""

    iteration: int
    step: float
    relaxation: float  # λ_k, which takes z to z_next
    z: Vector
    x_h: Vector  # P_V z
    x_f: Vector  # the prox point
    z_next: Vector = field(repr=False)
    gradient: Vector = field(repr=False)  # ∇h(x_h) = P_V ∇g(x_h)
    subgradient_f: Vector = field(repr=False)  # of f, at x_f
    relaxation_sum: float = field(repr=False)  # Λ_k = λ_0 + … + λ_k
    ergodic_x_h: Vector = field(repr=False)  # the means so far, weighted by the relaxations
    ergodic_x_f: Vector = field(repr=False)
    objective: float = field(repr=False)  # f(x_h) + g(x_h), infinite outside f's domain
    best_x_h: Vector = field(repr=False)  # the x_h of least objective so far; the latest of equals
    best_objective: float = field(repr=False)

    @property
    def subgradient_v(self) -> Vector:
        """The subgradient of V's indicator at x_h: a vector orthogonal to V."""
        return (self.z - self.x_h) / self.step

    @property
    def dual(self) -> Vector:
        """y of the primal-dual form, in which (x_f, y) takes the place of z."""
        return -self.subgradient_v

    @property
    def residual(self) -> Vector:
        """Tz − z = x_f − x_h."""
        return self.x_f - self.x_h

    @property
    def fixed_point_residual(self) -> float:
        """‖Tz − z‖², squared as in the rates."""
        return float(np.vdot(self.residual, self.residual))

    @property
    def normalized_residual(self) -> float:
        """‖Tz − z‖ / (1 + ‖Tz‖)."""
        return float(np.linalg.norm(self.residual) / (1 + np.linalg.norm(self.z + self.residual)))
