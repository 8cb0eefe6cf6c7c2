"""Algorithm 1 of Davis's paper and nothing else: Euclidean, unscaled, unaccelerated."""

from collections.abc import Iterator
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from fdrs_model.engine.step import fdrs_step
from fdrs_model.functions.interface import Proximable, Smooth
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.precision import ROUNDING
from fdrs_model.theory.algorithm.curvature import curvature_product, largest_eigenvalue, reciprocal
from fdrs_model.theory.algorithm.driver import Solution, solve
from fdrs_model.theory.algorithm.ranges import Relaxation, Schedule, schedule
from fdrs_model.theory.algorithm.run import BacktrackingRun, Constant, Euclidean, Run
from fdrs_model.theory.algorithm.state import State
from fdrs_model.theory.subspaces.base import Projection
from fdrs_model.theory.subspaces.consensus import Consensus
from fdrs_model.theory.subspaces.given import real_array
from fdrs_model.theory.subspaces.subspace import Subspace
from fdrs_model.theory.subspaces.whole import WholeSpace


class PlainSplitting:
    """minimize f(x) + g(x) subject to x in V.

    f and g may be None, for zero. V is a `Subspace`, a matrix A for {x : Ax = 0}, or None for the
    whole space; the size of x then comes from `start`, or from a `size` attribute of f or g.
    Set `quadratic = True` on a g whose gradient is affine, and β_V is computed exactly.
    """

    def __init__(self, f: Proximable | None = None, g: Smooth | None = None, V: Any = None) -> None:
        self.f: Proximable = _function("f", f, "Proximable", "prox")
        self.g: Smooth = _function("g", g, "Smooth", "gradient")
        if V is None:
            V = WholeSpace(getattr(f, "size", 0) or getattr(g, "size", 0))
        self.V: Projection = V if isinstance(V, Projection) else Subspace.where(V)

    @cached_property
    def beta(self) -> float:
        """1 / (a Lipschitz constant of ∇g): infinite for an affine g, zero if none is known."""
        lipschitz = _lipschitz("g", self.g)
        if lipschitz is None and (product := curvature_product(self.g, self.V.size)):
            lipschitz = largest_eigenvalue(product, self.V.size)
        return reciprocal(lipschitz)

    @cached_property
    def beta_v(self) -> float:
        """The same for P_V ∇g P_V: exact for a quadratic g, otherwise a lower bound. At least β."""
        if isinstance(self.V, WholeSpace) or self.beta == np.inf:
            return self.beta
        product, tangent = curvature_product(self.g, self.V.size), self.V.tangent
        if product is None:
            return self.beta
        top = largest_eigenvalue(lambda d: tangent(product(tangent(d))), self.V.size)
        return np.inf if top * self.beta <= ROUNDING else max(1 / top, self.beta)

    @property
    def beta_f(self) -> float:
        """1 / (a Lipschitz constant of ∇f); zero if f is not known to be smooth."""
        return reciprocal(_lipschitz("f", self.f))

    @property
    def special_case(self) -> str | None:
        """The older method that the iteration reduces to here, if any."""
        cases = {
            "Douglas-Rachford": isinstance(self.g, Constant),
            "forward-backward": isinstance(self.V, WholeSpace),
            "projected gradient": isinstance(self.f, Constant),
            "generalized forward-backward": isinstance(self.V, Consensus),
        }
        return next((name for name, holds in cases.items() if holds), None)

    def iterate(
        self, step: float | None = None, relaxation: Relaxation = 1.0, start: Any = None
    ) -> Iterator[State]:
        """The states from z = `start` (zero by default), one for each relaxation.

        The step lies in (0, 2 β_V), and is by default in the middle of that range, or 1 if it has
        no end. The relaxation, a number or an iterable, lies in (0, 2 − step / (2 β_V)).
        """
        if step is None and self.beta_v == 0:
            raise ValueError(
                "step is needed, as g has no Lipschitz constant: give a step in (0, 2 β_V), "
                "set g.lipschitz, or call solve(), which backtracks"
            )
        if self.V.contradiction is not None:
            raise ValueError("V is empty: its equalities contradict each other")
        return self._states(self._start(start), self._schedule(step, relaxation))

    def solve(
        self,
        step: float | None = None,
        relaxation: Relaxation = 1.0,
        start: Any = None,
        *,
        eps_abs: float = 1e-9,
        eps_rel: float = 1e-6,
        max_iters: int = 100_000,
    ) -> Solution:
        """Iterate until feasibility, stationarity and the gap are all within tolerance.

        A finite relaxation sequence repeats its last value. With neither a step nor a Lipschitz
        constant for g, the step is found by backtracking.
        """
        return solve(self._run(step, relaxation, start), eps_abs, eps_rel, max_iters)

    def _run(
        self, step: float | None, relaxation: Relaxation, start: Any, default: float | None = None
    ) -> Run:
        kind = BacktrackingRun if step is None and self.beta_v == 0 else Run
        operators = Euclidean(self.f, self.g, self.V)
        return kind(operators, self._start(start), self._schedule(step, relaxation, default))

    def _schedule(self, step: Any, relaxation: Any, default: float | None = None) -> Schedule:
        if default is None:
            default = self.beta_v if 0 < self.beta_v < np.inf else 1.0
        return schedule(step, relaxation, self.beta_v, default)

    def _start(self, start: Any) -> Vector:
        if start is None:
            if not self.V.size:
                raise ValueError("start is needed, as nothing else gives the size of x")
            return np.zeros(self.V.size)
        z = np.atleast_1d(real_array(start, "start"))
        if self.V.size and z.size != self.V.size:
            raise ValueError(f"start must have {self.V.size} entries, not {z.size}")
        return z

    def _states(self, z: Vector, schedule: Schedule) -> Iterator[State]:
        operators, step = Euclidean(self.f, self.g, self.V), schedule.step
        weight, sum_h, sum_f = 0.0, np.zeros_like(z), np.zeros_like(z)
        best_objective, best_x_h = np.inf, z
        for count, relaxation in enumerate(schedule.relaxations):
            taken = fdrs_step(operators, z, step)
            z = taken.advanced(relaxation)
            weight += relaxation
            sum_h += relaxation * taken.x_h
            sum_f += relaxation * taken.x_f
            objective = self._objective(taken.x_h)
            if objective <= best_objective:
                best_objective, best_x_h = objective, taken.x_h
            yield State(
                iteration=count,
                step=step,
                relaxation=relaxation,
                z=taken.z,
                x_h=taken.x_h,
                x_f=taken.x_f,
                z_next=z,
                gradient=np.zeros_like(z) if taken.gradient is None else taken.gradient,
                subgradient_f=(taken.reflected - taken.x_f) / step,
                relaxation_sum=weight,
                ergodic_x_h=sum_h / weight,
                ergodic_x_f=sum_f / weight,
                objective=objective,
                best_x_h=best_x_h,
                best_objective=best_objective,
            )

    def _objective(self, x: Vector) -> float:
        with np.errstate(all="ignore"):  # x_h need not be in f's domain
            value = float(self.f.value(x.copy()))
        return value + float(self.g.value(x.copy())) if value < np.inf else np.inf


def _function(name: str, function: Any, kind: str, method: str) -> Any:
    if function is None:
        return Constant()
    if isinstance(function, type) or not (hasattr(function, "value") and hasattr(function, method)):
        raise TypeError(f"{name} must be a {kind} (with value and {method}) or None: {function!r}")
    return function


def _lipschitz(name: str, function: Any) -> float | None:
    lipschitz = getattr(function, "lipschitz", None)
    if lipschitz is None or lipschitz == np.inf:
        return None
    if not isinstance(lipschitz, Real) or not float(lipschitz) >= 0:
        raise ValueError(f"{name}.lipschitz must be None or a number ≥ 0, not {lipschitz!r}")
    return float(lipschitz)
