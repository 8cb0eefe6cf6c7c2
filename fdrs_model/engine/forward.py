"""The forward route: V is the whole space, the metric is diagonal, and nothing is factorized."""

import numpy as np

from fdrs_model.engine.merged_prox import MergedProx
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.rows import is_diagonal
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.stage import Stage
from fdrs_model.engine.step import Step, fdrs_step
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.precision import Breakdown
from fdrs_model.linear.prices import price

USUAL_ITERATIONS = 150  # where it does well
MARGIN = 1.2  # over the largest curvature seen
STILL = 1e-24  # a squared move this small beside x shows no curvature


class Forward(Stage):
    """FDRS with restarted momentum. The metric is ridge + stretch · (the diagonal of g's Hessian).

    The stretch comes from the curvature between successive gradients, which costs nothing and sees
    only the directions that the iterates take: with a plane merged into f, that is β_V, not β.
    It looks for no certificate: a solve that stalls here moves to the lifted route, which does.
    """

    name = "forward"

    def __init__(
        self, program: Program, scaling: Scaling, f: MergedProx, start: Vector, stretch: float = 1.0
    ) -> None:
        self.program, self.f, self._curvature = program, f, scaling.coupled_curvature
        self._adaptive = any(not (is_diagonal(t) and t.function.quadratic) for t in program.smooth)
        self._set_stretch(stretch)
        self.restart(start)

    def restart(self, x: Vector) -> None:
        self.z, self._age, self._seen = x, 0, 0.0
        self._kept: Step | None = None

    def _set_stretch(self, stretch: float) -> None:
        self.stretch = stretch
        self._metric = self.f.tie(self.program.ridge + stretch * self._curvature)
        self.steps = 1 / self._metric

    def project(self, z: Vector) -> Vector:
        return z

    def forward(self, x_h: Vector) -> Vector:
        last = self._kept
        if last is not None and x_h is last.z:
            assert last.gradient is not None
            return last.gradient
        return self.program.gradient(x_h)

    def prox(self, v: Vector, step: Vector) -> Vector:
        return self.f.prox(v, step) if np.isfinite(v @ v) else v

    def step(self) -> None:
        last = self._kept
        step = fdrs_step(self, self.z, self.steps)
        if last is not None and self._adaptive and step.z is not last.z:
            bend = self._bend(last, step)
            if not bend <= self.stretch:
                # The step was too long for what it met: take it again from where it began.
                self._set_stretch(MARGIN * min(bend if bend > 0 else np.inf, 1e3 * self.stretch))
                self._age, self._seen = 0, self.stretch / MARGIN
                step = fdrs_step(self, last.z, self.steps)
            self._seen = max(self._seen, bend if bend <= self.stretch else 0.0)
        self._kept, self._kept_steps = step, self.steps
        self.z = step.x_f
        if last is None or not self._age:
            self._age = 1
            return
        move = step.x_f - last.x_f
        if (self._metric * step.residual) @ move < 0:  # the momentum now works against the step
            self._age = 1
            if self._adaptive and 0 < MARGIN * self._seen < self.stretch:
                self._set_stretch(max(MARGIN * self._seen, self.stretch / 2))
            self._seen = 0.0
        else:
            self._age += 1
            self.z = step.x_f + (self._age - 1) / (self._age + 2) * move

    def _bend(self, last: Step, step: Step) -> float:
        """g's curvature between two points, beyond the ridge, in units of its diagonal."""
        assert step.gradient is not None and last.gradient is not None
        move = step.z - last.z
        squares = move * move
        length = self._curvature @ squares
        if length <= STILL * ((self._curvature * step.z) @ step.z):
            return 0.0
        return float(
            (move @ (step.gradient - last.gradient) - self.program.ridge @ squares) / length
        )

    def candidate(self) -> Candidate:
        assert self._kept is not None
        if not np.isfinite(self._kept.x_f).all():
            raise Breakdown
        return self.f.explain(self._kept.reflected, self._kept_steps)

    def cost(self) -> float:
        return gradient_cost(self.program) + self.f.cost() + price(20, 8 * self.program.size)


def gradient_cost(program: Program) -> float:
    return sum(
        2 * term.map.cost() + term.function.gradient_cost(term.size) for term in program.smooth
    )
