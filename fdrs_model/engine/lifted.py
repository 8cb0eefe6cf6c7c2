"""The lifted route: FDRS in a metric that needs one linear solve an iteration."""

from dataclasses import replace

import numpy as np

from fdrs_model.engine.anderson import Anderson, memory_for
from fdrs_model.engine.balance import Balance, Levels, first_levels
from fdrs_model.engine.metric import Metric
from fdrs_model.engine.program import Candidate, Drift, Program
from fdrs_model.engine.rows import Rows
from fdrs_model.engine.stage import Splitting
from fdrs_model.engine.step import Step, fdrs_step
from fdrs_model.functions.base import Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.linear.arrays import Vector, joined
from fdrs_model.linear.prices import price

LATE_REVISION = 10  # of the penalties, if the last solve found them or a new factor is dear
DEAR = price(calls=1e5)
RELAXATION = 1.5
FORWARD_RELAXATION = 1.2  # a forward step of β allows no more than 1.5


class Lifted(Splitting):
    """z is the copies followed, where the metric needs it, by x. On x, f is zero."""

    def __init__(
        self,
        program: Program,
        metric: Metric,
        start: Candidate,
        step: float | None = None,
        relaxation: float | None = None,
        level: float | None = None,
    ) -> None:
        """`level` is the penalty that served a similar program."""
        self.program, self.metric, self.rows = program, metric, Rows(program)
        self._relaxation = relaxation or (
            RELAXATION
            if all(t.function.quadratic for t in program.smooth) and all(metric.in_metric)
            else FORWARD_RELAXATION
        )
        self._moving = [
            k
            for k, t in enumerate(program.smooth)
            if not (metric.in_metric[k] and t.function.quadratic)
        ]
        self._fixed_rhs = program.ridge * program.center - program.linear
        for k, term in enumerate(program.smooth):
            if k not in self._moving and term.offset.any():
                term.map.add_adjoint(-term.function.gradient(term.offset), self._fixed_rhs)
        self._secants: dict[int, tuple[Vector, Vector]] = {}
        self._stale = False
        warm = step is None and bool(metric.levels or level)
        if step is not None or metric.levels is None:
            levels = first_levels(program, metric.scaling, metric.projector.exact, step)
            if warm and level:
                levels = replace(levels, level=min(max(level, levels.lowest), levels.highest))
            metric.factorize(program, self.rows, levels)
        cost = metric.projector.cost()
        dear = cost is not None and cost.factor > DEAR
        first = LATE_REVISION if warm or dear else 1
        self._balance = None if step is not None else Balance(self.rows.pinned, first)
        self._anderson: Anderson | None = None
        self._size = 0
        self.restart(start.x, joined(start.points), joined(start.duals))

    @property
    def level(self) -> float | None:
        return self.metric.levels.level if self.metric.levels else None

    def restart(self, x: Vector, points: Vector, duals: Vector) -> None:
        metric = self.metric
        self.penalties, self._steps = metric.penalties, 1 / metric.penalties
        self.z, weights = points - self._steps * duals, self.penalties
        if metric.anchor is not None:
            moving = [self._carried(k) for k in self._moving if metric.in_metric[k]]
            self.z, weights = (
                np.concatenate([self.z, x]),
                np.concatenate([weights, sum(moving, metric.anchor)]),
            )
        self._forget(x, weights)

    def _carried(self, k: int) -> Vector:
        """The weight that a smooth term in the metric gives to x, as a part of z."""
        return self.metric.scaling.curvatures[k]

    def _forget(self, x: Vector, weights: Vector) -> None:
        if self._anderson is None or self._size != weights.size:
            self._anderson, self._size = (
                Anderson(weights, memory_for(weights.size, self._step_cost())),
                weights.size,
            )
        self._anderson.reset(weights)

    def project(self, z: Vector) -> Vector:
        rows, anchor, m = self.rows, self.metric.anchor, self.rows.size
        target = z[:m] - rows.offset if rows.shifted else z[:m]
        last = None if anchor is None else z[m:]
        rhs = self._fixed_rhs.copy() if last is None else self._fixed_rhs + anchor * last
        if rows.split:
            rows.direct.add_adjoint(self.penalties[: rows.split] * target[: rows.split], rhs)
        for k in self._moving:
            assert last is not None
            self._add_forward_step(k, last, rhs)
        self._x, image = self.metric.projector.solve(rhs, target[rows.split :], last)
        x_h = np.concatenate([rows.direct.apply(self._x), image, self._x[: z.size - m]])
        if rows.shifted:
            x_h[:m] += rows.offset
        return x_h

    def _add_forward_step(self, k: int, x: Vector, rhs: Vector) -> None:
        term = self.program.smooth[k]
        image = term.map.apply(x)
        slope = term.function.gradient(image + term.offset)
        if self.metric.in_metric[k]:
            term.map.add_adjoint(term.function.curvature() * image - slope, rhs)
            return
        gradient = term.map.adjoint(slope)
        rhs -= gradient
        # The bound on the Hessian is an estimate here, so every step checks it.
        if k in self._secants:
            move, change = x - self._secants[k][0], gradient - self._secants[k][1]
            diagonal = self.metric.scaling.curvatures[k]
            length = (diagonal * move) @ move
            if (
                length > 1e-20 * (diagonal * x) @ x
                and (bend := move @ change / length) > 1.3 * self.metric.stretches[k]
            ):
                self.metric.stretches[k], self._stale = (
                    min(1.5 * bend, 10 * self.metric.stretches[k]),
                    True,
                )
        self._secants[k] = x, gradient

    def forward(self, x_h: Vector) -> None:
        """The forward step is inside `project`."""

    def prox(self, v: Vector, step: Vector) -> Vector:
        x_f = np.empty(v.size)
        x_f[self.rows.size :] = v[self.rows.size :]
        return self.rows.prox(v, step, x_f)

    def step(self) -> None:
        assert self._anderson is not None
        step = fdrs_step(self, self.z, self._steps)
        self.z = self._accelerated(step)
        if self._anderson.rejected:
            return
        self._kept, self._kept_x, self._kept_penalties = step, self._x, self.penalties
        if self._balance is not None and self._balance.due():
            self._rebalance(step)
        if self._stale:
            self._refactorize(self.metric.levels)

    def _accelerated(self, step: Step) -> Vector:
        assert self._anderson is not None
        return self._anderson.advance(step.advanced(self._relaxation), step.residual)

    def _duals(self) -> Vector:
        step, m = self._kept, self.rows.size
        return self._kept_penalties * (step.reflected[:m] - step.x_f[:m])

    def _rebalance(self, step: Step) -> None:
        assert self._balance is not None and self.metric.levels is not None
        m = self.rows.size
        found = self._balance.propose(
            step.x_f[:m], self._duals(), step.residual[:m], self.penalties, self.metric.levels
        )
        if found is not None:
            self._refactorize(found)

    def _refactorize(self, levels: Levels | None) -> None:
        assert levels is not None
        self._stale, cost = False, self.metric.projector.cost()
        self.overhead += cost.factor if cost else 0.0
        self.metric.factorize(self.program, self.rows, levels)
        self.restart(self._kept_x, self._kept.x_f[: self.rows.size], self._duals())

    def candidate(self) -> Candidate:
        step, m = self._kept, self.rows.size
        points, duals = self.rows.by_term(step.x_f[:m]), self.rows.by_term(self._duals())
        # The projection's own multipliers leave no dual residual, so take the subgradients nearest.
        ideal = self.rows.by_term(self._kept_penalties * (step.x_h[:m] - step.z[:m]))
        for k, term in enumerate(self.rows.terms):
            if isinstance(term.function, Separable) and is_polyhedral(term.function):
                duals[k] = term.function.subgradient(points[k], ideal[k])
        return Candidate(
            self._kept_x,
            points,
            duals,
            self.rows.blur(step.reflected, step.x_f, self._kept_penalties),
        )

    def drift(self) -> Drift:
        residual, m = self._kept.residual, self.rows.size
        move = residual[m:] if residual.size > m else self._next_x() - self._kept_x
        return Drift(move, self.rows.by_term(-self._kept_penalties * residual[:m]))

    def _next_x(self) -> Vector:
        if self._kept_penalties is not self.penalties:
            return self._kept_x
        self.project(self._kept.advanced(1.0))
        return self._x

    def cost(self) -> float:
        return self._step_cost() + price(entries=10 * self.z.size)

    def _step_cost(self) -> float:
        projector = self.metric.projector.cost()
        assert projector is not None
        gradients = sum(
            2 * term.map.cost() + term.function.gradient_cost(term.size)
            for term in (self.program.smooth[k] for k in self._moving)
        )
        return projector.solve + gradients + self.rows.cost() + price(30, 4 * self.z.size)
