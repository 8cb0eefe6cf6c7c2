"""Solving from f, g and V alone: the driver, and a stopping test that needs no model."""

from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np

from fdrs_model.engine.step import Step
from fdrs_model.linear.arrays import EPSILON, Vector
from fdrs_model.theory.algorithm.run import Run

CHECK_EVERY = 10  # a check evaluates f and g, which costs about one more iteration


@dataclass(frozen=True)
class Condition:
    """One of the optimality conditions, as measured."""

    name: str
    error: float
    tolerance: float

    @property
    def met(self) -> bool:
        return bool(self.error <= self.tolerance < np.inf)

    def __str__(self) -> str:
        return f"{self.name} = {self.error:.2g} {'≤' if self.met else '>'} {self.tolerance:.2g}"


@dataclass(frozen=True, eq=False)
class Solution:
    """The end of a plain solve.

    `optimal` means that all the `tested` conditions are met: x is then near V, and nearly
    stationary. That bounds the distance to a minimizer only if the problem is well conditioned.
    The other statuses are `user_limit`, `diverged` and, for an empty V, `infeasible`.
    """

    status: str
    x: Vector  # x_f, which is in f's domain
    value: float  # f(x_f) + g(x_h)
    iterations: int
    step: float
    tested: tuple[Condition, ...]
    x_h: Vector = field(repr=False)  # in V
    z: Vector = field(repr=False)  # a `start` from which to go on with the same step

    def __str__(self) -> str:
        head = f"{self.status} after {self.iterations} iterations, value {self.value:.8g}"
        return "\n  ".join([head, *map(str, self.tested)])


def solve(run: Run, eps_abs: float, eps_rel: float, max_iters: int) -> Solution:
    for option, eps in (("eps_abs", eps_abs), ("eps_rel", eps_rel)):
        if not isinstance(eps, Real) or not 0 <= eps < np.inf:
            raise ValueError(f"{option} must be a number in [0, inf), not {eps!r}")
    if not isinstance(max_iters, Integral) or max_iters < 1:
        raise ValueError(f"max_iters must be a positive integer, not {max_iters!r}")
    f, g, V = run.operators.f, run.operators.g, run.operators.V
    if V.contradiction is not None:
        nowhere = np.full(run.z.shape, np.nan)
        return Solution("infeasible", nowhere, np.inf, 0, run.step, (), nowhere, run.z)

    status = "user_limit"
    for count in range(1, max_iters + 1):
        taken = run.advance()
        if count % CHECK_EVERY and count < max_iters:
            continue
        if not np.isfinite(taken.residual).all():
            status, value, tested = "diverged", np.nan, ()
            return Solution(status, taken.x_f, value, count, run.step, tested, taken.x_h, taken.z)
        parts = float(f.value(taken.x_f.copy())), float(g.value(taken.x_h.copy()))
        conditions = _conditions(taken, run.step, sum(map(abs, parts)), eps_abs, eps_rel)
        if all(condition.met for condition in conditions):
            status = "optimal"
            break
    return Solution(status, taken.x_f, sum(parts), count, run.step, conditions, taken.x_h, taken.z)


def _conditions(
    taken: Step, step: float, objective: float, eps_abs: float, eps_rel: float
) -> tuple[Condition, ...]:
    """Feasibility, stationarity and the gap. Each is in its own units, whatever the step."""
    of_f, of_v = (taken.reflected - taken.x_f) / step, (taken.z - taken.x_h) / step
    gradient = np.zeros_like(of_f) if taken.gradient is None else taken.gradient
    total = of_f + gradient + of_v
    rounding = EPSILON * _size(taken.z) / step  # a tiny step hides subgradients below this
    gap = abs(np.vdot(of_f, taken.residual)) + abs(np.vdot(total, taken.x_h))
    measures = (
        ("feasibility ‖x_f − x_h‖", _size(taken.residual), _size(taken.x_f, taken.x_h)),
        ("stationarity ‖∂f + ∇h + ∂χ_V‖", _size(total) + rounding, _size(of_f, gradient, of_v)),
        ("gap", float(gap), objective),
    )
    return tuple(Condition(name, error, eps_abs + eps_rel * size) for name, error, size in measures)


def _size(*vectors: Vector) -> float:
    return max(float(np.linalg.norm(vector)) for vector in vectors)
