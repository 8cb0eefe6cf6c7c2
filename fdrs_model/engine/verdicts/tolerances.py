"""How small each row's violation, each column's dual residual and the gap must be.

Each is measured against its own terms. Where those vanish, a share of the typical size of their
kind stands in. Nothing is remembered between points, and none gains by lying far out.
"""

from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.program import Candidate
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.linear.arrays import EPSILON, TINY, Vector, largest, rms
from fdrs_model.linear.precision import ROUNDING
from fdrs_model.linear.prices import price

VANISHED = 1e-6  # of the size that the data give a kind, which stands in where all of it vanishes
FLOOR = 0.1  # of the typical size, for a row or column with no number of its own
OWN_FLOOR = 1e-3  # the same for one that has a cost or an offset to be measured against
COST_FLOOR, LEAST_FLOOR = 1e-3, 1e-9  # a floor is at most these shares of its cost and the usual
FAR_OUT = 1e-11  # of its terms, to which a row is held where x is larger than the data can explain
CANCELLATION = 1e-7  # an objective that cancels to zero counts as this share of its parts
LEVERAGE = 1e3  # multipliers count up to this many times the objective's slope, as they may diverge
CROWD = 100  # beyond this many columns, a single one gets leeway as the root of their number
MOST_LEEWAY = 30.0
HEAVY = price(calls=200)  # a costlier map's sizes are estimated until a pass is in sight


@dataclass(frozen=True, eq=False)
class Allowance:
    columns: Vector
    gap: float
    hidden: float  # the part of the gap that the rounding of the residual may hide

    def dual_error(self, residual: Vector) -> float:
        ratios = residual / self.columns
        leeway = min(max((residual.size / CROWD) ** 0.5, 1.0), MOST_LEEWAY)
        error = max(largest(ratios) / leeway, rms(ratios))
        return error if error == error else np.inf


class Tolerances:
    def __init__(self, scales: Scales, settings: Settings) -> None:
        self.program, self.scales = scales.program, scales
        self.eps_abs, self.eps_rel = settings.eps_abs, settings.eps_rel
        self._heavy = [t.map.cost() > HEAVY and not t.selection for t in self.program.proximal]
        self.estimates = any(self._heavy)
        costs = np.abs(self.program.linear)
        self._floor_share = np.where(costs > 0, OWN_FLOOR, FLOOR)
        # No floor may hide a cost, or a point far along an unbounded ray would pass.
        self._floor_cap = np.where(
            costs > 0, COST_FLOOR * costs + LEAST_FLOOR * scales.slope / scales.lengths, np.inf
        )

    def primal_error(self, point: Candidate, violations: list[Vector | None], exact: bool) -> float:
        scales, worst = self.scales, 0.0
        trusted = scales.trusted(point.x)
        typical = max(rms(trusted / scales.lengths), VANISHED * scales.size)
        squares = (
            np.maximum(trusted, min(FAR_OUT / (self.eps_rel + TINY), 1.0) * np.abs(point.x)) ** 2
        )
        for k, (term, violation) in enumerate(zip(self.program.proximal, violations, strict=True)):
            if violation is None:
                continue
            function, natural = term.function, typical * scales.row_lengths[k]
            sizes = natural**2 if self._heavy[k] and not exact else term.map.squares(squares)
            own = np.abs(point.points[k] - term.offset if function.group == 1 else term.offset)
            sizes = np.sqrt(sizes + own**2)
            if function.group > 1:  # a cone is violated as a whole
                sizes = function.tie(sizes, np.max)
                violation = np.sqrt(function.tie(violation**2) * max(function.group / 9, 1))
            floor = np.where(own == 0, FLOOR, OWN_FLOOR) * self.eps_rel + self.eps_abs
            allowed = (self.eps_rel + ROUNDING) * sizes + floor * np.minimum(natural, 1.0)
            error = float((violation / (allowed + ROUNDING * natural + TINY)).max())
            worst = max(worst, error if error == error else np.inf)
        return worst

    def _with_duals(self, point: Candidate, pulls: Vector, exact: bool) -> tuple[Vector, Vector]:
        """The sizes of the objective's addends to the residual, and of all of its addends."""
        program, scales, forces = self.program, self.scales, np.zeros(pulls.size)
        for k, (term, dual) in enumerate(zip(program.proximal, point.duals, strict=True)):
            if self._heavy[k] and not exact:
                share = rms(dual * scales.row_lengths[k]) ** 2 * term.size / program.size
                squares = share / scales.units.columns
            else:
                squares = term.map.squares_adjoint(dual * dual)
            if term.function.indicator:
                forces = forces + squares
            elif term.function.finite or (slope := term.function.slope()) is None:
                pulls = pulls + squares
            else:  # a function on a box, whose multipliers are part of its subgradient
                pulls = pulls + term.map.squares_adjoint(np.minimum(dual * dual, slope * slope))
                forces = forces + squares
        return np.sqrt(pulls), np.sqrt(pulls + forces)

    def allowance(
        self, point: Candidate, objective: float, pulls: Vector, exact: bool
    ) -> Allowance:
        """`pulls` are the squared sizes of the gradient's addends; `objective` has no constant."""
        program, scales, reach = self.program, self.scales, self.scales.trusted(point.x)
        slopes, everything = self._with_duals(point, pulls, exact)
        # The typical slope is that along the point, where a prohibitive cost plays no part.
        along = float(slopes @ reach) / (float(reach @ (1 / scales.lengths)) + TINY)
        natural = (
            max(along, (OWN_FLOOR if not program.smooth else VANISHED) * scales.slope)
            / scales.lengths
        )
        sizes = np.minimum(everything, LEVERAGE * (slopes + natural))
        rounding = sizes + program.ridge * reach
        if program.smooth:
            bends = scales.units.coupled_curvature
            rounding = rounding + np.sqrt(bends * (bends @ reach**2))
        rounding *= ROUNDING
        floor = self.eps_rel * self._floor_share * natural + self.eps_abs * np.minimum(natural, 1.0)
        columns = self.eps_rel * sizes + np.minimum(
            floor + rounding + ROUNDING * everything, self._floor_cap
        )
        size = max(
            min(abs(objective), abs(objective + program.constant)),
            CANCELLATION * float(sizes @ reach),
        )
        unit = min(1.0, max(scales.size * scales.slope * program.size, abs(objective)))
        gap = self.eps_rel * size + self.eps_abs * unit + float(rounding @ reach)
        hidden = EPSILON * float(everything @ np.abs(point.x))
        return Allowance(columns + TINY, gap + ROUNDING * abs(objective) + TINY, hidden)
