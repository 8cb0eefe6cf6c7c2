"""The client's part of the lifted route, where one term's copies are on the workers.

The projection needs those rows of z only through the gradient of ½‖Bx + b − z‖²_ρ, which is linear
in x and z. So Anderson's vectors get a short tail: that gradient, and the rows themselves as a
combination of what the workers have stored. A pass takes the step there, and returns the next
gradient and the new residual's inner products.
"""

from functools import partial

import numpy as np

from fdrs_model.cluster.loss import RemoteProximal
from fdrs_model.cluster.route import copies
from fdrs_model.cluster.route.copies import MEMORY, SLOTS, Order
from fdrs_model.engine.anderson import Anderson
from fdrs_model.engine.balance import FIRST_REVISION, GROWTH, MOST_CHANGE, RANGE
from fdrs_model.engine.lifted import Lifted
from fdrs_model.engine.metric import Metric
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.step import Step
from fdrs_model.linear.arrays import Vector, unit_vector
from fdrs_model.linear.precision import UNMOVED

OFF = 3.0  # a smaller imbalance is not worth a pass and Anderson's history


class RemoteLifted(Lifted):
    def __init__(
        self,
        program: Program,
        metric: Metric,
        start: Candidate,
        step: float | None = None,
        relaxation: float | None = None,
        level: float | None = None,
    ) -> None:
        index = program.remote_copies
        assert index is not None
        self._index, self._term = index, program.smooth[index]
        assert isinstance(self._term.function, RemoteProximal)
        self._loss = self._term.function
        self._total = partial(self._loss.partition.total, keeps=True)
        self._overlaps = np.zeros((SLOTS, SLOTS))
        self._number = self._steps_kept = 0
        self._revision = 1 if step is None else np.inf
        self._order: Order | None = None  # of the kept step
        super().__init__(program, metric, start, step, relaxation, level)

    def _next_order(self, x: Vector) -> Order:
        self._number += 1
        c = self._loss.coefficients(self._term.argument(x))
        level = self._loss.level * self.metric.boosts[self._index]
        return Order(self._number, c, level, self._relaxation)

    def _unit(self) -> Vector:
        return unit_vector(SLOTS, self._number % SLOTS)

    def _forget(self, x: Vector, weights: Vector) -> None:
        order = self._next_order(x)
        self._offer(self._order or order)
        self._gradient = self._loss.pulled_back(self._total(copies.restart, self._order, order))
        self._mix = self._unit()
        weights = np.concatenate([weights, np.zeros(self._term.size), np.ones(SLOTS)])
        self._anderson = Anderson(weights, MEMORY, self._in_metric)

    def _in_metric(self, residual: Vector) -> Vector:
        return np.concatenate([residual[:-SLOTS], self._overlaps @ residual[-SLOTS:]])

    def _carried(self, k: int) -> Vector:
        """With its Gram matrix in the metric, the penalty does not depend on the last x."""
        exact = k == self._index and self._loss.root is not None
        return super()._carried(k) * (0.0 if exact else self.metric.boosts[k])

    def _add_forward_step(self, k: int, x: Vector, rhs: Vector) -> None:
        if k != self._index:
            super()._add_forward_step(k, x, rhs)
            return
        term, pull = self._term, -self._gradient
        if self.metric.in_metric[k]:
            pull = pull + self.metric.boosts[k] * self._loss.curvature() * term.map.apply(x)
        term.map.add_adjoint(pull, rhs)

    def _accelerated(self, step: Step) -> Vector:
        assert self._anderson is not None
        order = self._next_order(self._x)
        reply = self._total(copies.advance, order, self._mix)
        slot, unit = order.number % SLOTS, self._unit()
        self._overlaps[slot] = self._overlaps[:, slot] = reply.overlaps
        if reply.lost:  # the history no longer holds for those rows
            self._anderson.reset()
            self._stale = True
        change = self._loss.pulled_back(reply.gradient) - self._gradient
        image = [step.advanced(order.relaxation), self._gradient + order.relaxation * change, unit]
        mixed = self._anderson.advance(
            np.concatenate(image), np.concatenate([step.residual, change, unit])
        )
        z, self._gradient, self._mix = np.split(mixed, [step.z.size, mixed.size - SLOTS])
        if not self._anderson.rejected:
            self._order = order
            self._offer(order)
            self._balance_remote(order)
        return z

    def _offer(self, order: Order) -> None:
        """Let the stopping test see this step's duals."""
        memory = self._loss.memory
        memory.last, memory.kept = None, order
        memory.examine = partial(self._total, copies.examine, order)

    def _balance_remote(self, order: Order) -> None:
        """The rule of `Balance`, for a level of these rows' own."""
        self._steps_kept += 1
        if self._steps_kept < self._revision:
            return
        self._revision = max(int(GROWTH * self._steps_kept), self._steps_kept + FIRST_REVISION)
        moved = self._total(copies.moves, order)
        if moved.unknown or not moved.primal + moved.dual > UNMOVED * moved.points:
            return
        change = np.sqrt(moved.dual / moved.primal) if moved.primal else np.inf
        change = float(np.clip(change, 1 / MOST_CHANGE, MOST_CHANGE))
        boost = self.metric.boosts[self._index] * change
        if not 1 / OFF < change < OFF and 1 / RANGE < boost < RANGE:
            self.metric.boosts[self._index], self._stale = boost, True
