"""A proximal method of multipliers, each subproblem solved by semismooth Newton.

For a piecewise-quadratic model it ends exactly once the active pieces are known.
"""

from functools import partial

import numpy as np

from fdrs_model.engine.interior.layout import Layout
from fdrs_model.engine.interior.systems.newton import Newton
from fdrs_model.engine.multipliers.direction import direction
from fdrs_model.engine.multipliers.subproblem import Subproblem
from fdrs_model.engine.program import Candidate, Drift
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.stage import Finishing
from fdrs_model.linear.arrays import TINY, Vector, joined, largest, norm
from fdrs_model.linear.precision import ROUNDING, Breakdown
from fdrs_model.projectors.base import Singular

# Penalties and damping are relative to the lifted route's penalties.
FIRST_PENALTY = 100.0
EQUALITY = 100.0  # an equality is always active, so a larger penalty costs it no Newton steps
MOST_PENALTY = 1e13
FIRST_CURVED_PENALTY = 10.0
MOST_CURVED_PENALTY = 1e7  # beyond it a prox's rounding would swamp the multiplier
FIRST_DAMPING = 1e-4
LEAST_DAMPING = 1e-16
SPREAD = 1e15  # of penalty over damping, which is what one factorization can hold
LEAST_SPREAD = 1e-3
GROWTH = 10.0
SUFFICIENT = 0.25  # a row whose residual does not fall to this share gets a larger penalty
BEHIND = 0.1  # a residual this far ahead of the other is not pressed further
EASY = 2  # Newton steps in a subproblem after which penalties can afford to grow wholesale
INEXACT = 0.2  # a subproblem is solved once its gradient is this small beside the multipliers' move
# Multipliers that move this much more than their first size may be diverging. The gradient then
# stays small beside that size, which makes them a certificate.
DIVERGING = 30.0
MOST_INNER = 40
SHORT_STEP, MORE_CAUTION = 0.3, 6.0
LONG_STEP, LESS_CAUTION = 0.7, 1 / 3


class Multipliers(Finishing):
    method, settled = "multipliers", False

    def __init__(
        self,
        layout: Layout,
        newton: Newton,
        scaling: Scaling,
        start: Candidate,
        level: float,
        cost: float,
    ) -> None:
        self.program = program = layout.program
        self.scaling, self._level, self._cost = scaling, level, cost
        self._direction = partial(direction, layout, newton, scaling)
        self._sub = Subproblem(program)
        self._base = level * joined(scaling.rows)
        self._penalties = (
            FIRST_PENALTY * self._base * np.where(self._sub.rows.pinned, EQUALITY, 1.0)
        )
        self._most = MOST_PENALTY * self._base
        for _, span in self._sub.curved:
            self._most[span] = MOST_CURVED_PENALTY * self._base[span]
            self._penalties[span] = FIRST_CURVED_PENALTY * self._base[span]
        self._damping, self._spread, self._caution = FIRST_DAMPING, SPREAD, 1.0
        self._coupled = np.arange(self._base.size) >= self._sub.rows.split
        for _, span in self._sub.curved:
            self._coupled[span] = True
        self._harmless = self._sub.rows.pinned | program.ridge.all()
        size = (
            level * joined(start.duals) ** 2 @ (1 / self._base)
            + program.linear**2 @ scaling.columns
        )
        self._most_moved = DIVERGING**2 * size or np.inf
        self._last_residual = np.zeros(self._base.size)
        self._begin(start.x, joined(start.duals))

    def _begin(self, x: Vector, duals: Vector) -> None:
        scaling = self.scaling
        anchor = self._damping * (
            self._level / scaling.columns + FIRST_DAMPING * scaling.coupled_curvature
        )
        self._sub.begin(x, duals, self._penalties, anchor)
        self._inner = 0
        self._solved = False  # the subproblem is solved, so the point is worth a test

    def _error(self) -> float:
        return float(self._sub.gradient**2 @ self.scaling.columns)

    def step(self) -> None:
        if self._solved:
            self._next_subproblem()
        sub, before, last = self._sub, self._error(), self._sub.x
        # A plain Newton step sees no corner until it has crossed it, and so is cut short by the
        # nearest. Giving corners a barrier's curvature, of a weight that vanishes with the
        # gradient, takes a third to an eighth of the steps.
        barrier = self._caution * before / (self._level * self.program.size)
        try:
            length = sub.descend(self._direction(sub.place(barrier))) if before else 1.0
        except Singular:
            length = None
        if length is None:
            self._retreat()
            return
        self._inner += 1
        change = (
            MORE_CAUTION if length < SHORT_STEP else LESS_CAUTION if length > LONG_STEP else 1.0
        )
        self._caution = min(max(self._caution * change, 1e-8), 1e8)
        error, lengths = self._error(), np.sqrt(self.scaling.columns)
        moved = self._level * (sub.duals - sub.multipliers) ** 2 @ (1 / self._base)
        moved += (sub.anchor * (sub.x - sub.center)) ** 2 @ self.scaling.columns
        stuck = error > before / 4 and largest((sub.x - last) / lengths) <= 1e-15 * largest(
            last / lengths
        )
        self._solved = (
            stuck or error <= INEXACT**2 * min(moved, self._most_moved) or self._inner >= MOST_INNER
        )

    def _retreat(self) -> None:
        """Rounding has overcome the factorization, so bring its extremes closer together."""
        self._spread = min(self._spread, self._heaviest() / self._damping) / GROWTH
        if self._spread < LEAST_SPREAD or not np.isfinite(self._sub.gradient).all():
            raise Breakdown
        self._narrow(primal_lags=True)
        self._begin(self._sub.x, self._sub.multipliers)

    def _heaviest(self) -> float:
        """The largest penalty that is off the Hessian's diagonal."""
        return max(largest((self._penalties / self._base)[self._coupled]), 1.0)

    def _narrow(self, primal_lags: bool) -> None:
        """Keep the penalties and the damping within what one factorization can hold."""
        if primal_lags:
            self._damping = max(self._damping, self._heaviest() / self._spread)
        else:
            most = max(self._spread * self._damping, 1e-6)
            self._penalties = self._penalties * np.where(
                self._coupled, np.minimum(most * self._base / self._penalties, 1.0), 1.0
            )

    def _next_subproblem(self) -> None:
        sub, roots = self._sub, np.sqrt(self._base)
        residual = np.abs(sub.duals - sub.multipliers) / self._penalties * roots
        lengths = np.sqrt(self.scaling.columns / self._level)
        primal = norm(residual) / (norm(sub.x / lengths) + TINY)
        dual = norm(sub.anchor * (sub.x - sub.center) * lengths) / (norm(sub.duals / roots) + TINY)
        if primal > max(BEHIND * dual, ROUNDING):
            share = np.clip(GROWTH * residual / (largest(residual) + TINY), 1.0, GROWTH)
            growth = np.where(residual > SUFFICIENT * self._last_residual, share, 1.0)
            if self._inner <= EASY and norm(residual) > 0.5 * norm(self._last_residual) > 0:
                growth[self._harmless] = GROWTH
            for term, span in sub.curved:
                growth[span] = term.function.tie(growth[span], np.max)
            self._penalties = np.minimum(self._penalties * growth, self._most)
        if dual > max(BEHIND * primal, ROUNDING):
            self._damping = max(self._damping / GROWTH, LEAST_DAMPING)
        self._narrow(primal_lags=primal > dual)
        self._last_residual = residual
        self._begin(sub.x, sub.duals)

    @property
    def ready(self) -> bool:
        return self._solved

    def cost(self) -> float:
        return self._cost

    def candidate(self) -> Candidate:
        return self._sub.candidate()

    def drift(self) -> Drift:
        sub = self._sub
        return Drift(sub.x - sub.center, sub.rows.by_term(sub.duals - sub.multipliers))
