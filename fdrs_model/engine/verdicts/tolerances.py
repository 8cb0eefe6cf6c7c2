"""How small each row's violation, each column's dual residual and the gap must be.

Each is measured against its own size. Sizes that vanish at the solution get a floor from the
typical size of their kind, which is never above 1: small units tighten the test and large ones do
not loosen it.
"""

from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.balance import data_sizes
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.units import Units
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector, largest, rms
from fdrs_model.linear.precision import ROUNDING
from fdrs_model.linear.prices import price

MEMORY = 1e-6  # a typical size never falls below this share of the largest that it has been
FLOOR = 0.1  # of the typical size, for a row or column with no number of its own
OWN_FLOOR = 1e-3  # the same for one that has a cost or an offset to be measured against
CANCELLATION = 1e-7  # an objective that cancels to zero counts as this share of its parts
LEVERAGE = 1e3  # multipliers count up to this many times the objective's slope, as they may diverge
CROWD = 100  # beyond this many columns, a single one gets leeway as the root of their number
MOST_LEEWAY = 30.0
HEAVY = price(calls=200)  # a costlier map's sizes are estimated until a pass is in sight


@dataclass(frozen=True, eq=False)
class Allowance:
    columns: Vector
    gap: float

    def dual_error(self, residual: Vector) -> float:
        ratios = residual / self.columns
        leeway = min(max((residual.size / CROWD) ** 0.5, 1.0), MOST_LEEWAY)
        error = max(largest(ratios) / leeway, rms(ratios))
        return error if error == error else np.inf


def _is_heavy(term: Term) -> bool:
    return term.map.cost() > HEAVY and not term.selection


class Tolerances:
    def __init__(self, program: Program, units: Units, settings: Settings) -> None:
        self.program, self.units = program, units
        self.eps_abs, self.eps_rel = settings.eps_abs, settings.eps_rel
        self._heavy = [_is_heavy(term) for term in program.proximal]
        self.estimates = any(self._heavy)
        self._lengths, self._row_lengths = np.sqrt(units.columns), [w**-0.5 for w in units.rows]
        self._peak_x = self._peak_slope = self._peak_objective = 0.0
        slopes = zip((t.function.slope() for t in program.proximal), self._row_lengths, strict=True)
        costs = np.abs(program.linear) * self._lengths
        self._slope = max([rms(costs), *(rms(s * own) for s, own in slopes if s is not None)])
        if (
            costs.any()
            and not any(data_sizes(t).any() for t in program.proximal + program.smooth)
            and not program.center.any()
        ):
            # With no number to compare x with, zero may be the solution, and only its unit is left.
            self._peak_objective = largest(program.linear) * (
                not (program.smooth or program.has_ridge)
            )
        self._floor_share: Vector | float = FLOOR
        self._floor_cap: Vector | float = np.inf
        if costs.any():
            self._floor_share = np.where(costs > 0, OWN_FLOOR, FLOOR)
            # No floor may hide a cost, or a point far along an unbounded ray would pass.
            self._floor_cap = (
                np.where(costs > 0, 1e-3 * costs + 1e-9 * rms(costs), np.inf) / self._lengths
            )

    def primal_error(
        self, point: Candidate, violations: list[Vector | None], share: float, exact: bool
    ) -> float:
        """The worst violation, with each row allowed only `share` of its tolerance."""
        typical = rms(point.x / self._lengths)
        self._peak_x = max(self._peak_x, typical) if typical < np.inf else self._peak_x
        typical, worst = max(typical, MEMORY * self._peak_x), 0.0
        for k, (term, violation) in enumerate(zip(self.program.proximal, violations, strict=True)):
            if violation is None:
                continue
            own, natural = point.points[k] - term.offset, typical * self._row_lengths[k]
            squares = natural**2 if self._heavy[k] and not exact else term.map.squares(point.x**2)
            sizes, function = np.sqrt(squares + own**2), term.function
            if function.group > 1:  # a cone is violated as a whole
                sizes = function.tie(sizes, np.max)
                violation = np.sqrt(function.tie(violation**2) * max(function.group / 9, 1))
            floor = np.where(
                own == 0,
                FLOOR * self.eps_rel + self.eps_abs,
                OWN_FLOOR * self.eps_rel + self.eps_abs,
            )
            tolerances = (share * self.eps_rel + ROUNDING) * sizes + share * floor * np.minimum(
                natural, 1.0
            )
            error = float((violation / (tolerances + ROUNDING * natural + TINY)).max())
            worst = max(worst, error if error == error else np.inf)
        return worst

    def allowance(
        self, point: Candidate, objective: float, pulls: Vector, exact: bool
    ) -> Allowance:
        """`pulls` are the squared sizes of the gradient's addends; `objective` has no constant."""
        program, reach, forces = self.program, np.abs(point.x), np.zeros(point.x.size)
        for k, (term, dual) in enumerate(zip(program.proximal, point.duals, strict=True)):
            if self._heavy[k] and not exact:
                squares = (
                    rms(dual * self._row_lengths[k]) ** 2
                    * term.size
                    / program.size
                    / self.units.columns
                )
            else:
                squares = term.map.squares_adjoint(dual * dual)
            if term.function.indicator:
                forces = forces + squares
            elif term.function.finite or (slope := term.function.slope()) is None:
                pulls = pulls + squares
            else:  # a function on a box, whose multipliers are part of its subgradient
                pulls, forces = (
                    pulls + term.map.squares_adjoint(np.minimum(dual * dual, slope * slope)),
                    forces + squares,
                )
        slopes, everything = np.sqrt(pulls), np.sqrt(pulls + forces)
        typical = rms(slopes * self._lengths)
        self._peak_slope = max(self._peak_slope, typical) if typical < np.inf else self._peak_slope
        natural = max(typical, MEMORY * self._peak_slope, OWN_FLOOR * self._slope) / self._lengths
        sizes = np.minimum(everything, LEVERAGE * (slopes + natural))

        rounding = sizes + program.ridge * reach if program.has_ridge else sizes
        if program.smooth:
            bends = self.units.coupled_curvature
            rounding = rounding + np.sqrt(bends * (bends @ reach**2))
        rounding = np.minimum(ROUNDING * rounding, self._floor_cap)
        floor = self.eps_rel * self._floor_share * natural + self.eps_abs * np.minimum(natural, 1.0)
        columns = (
            self.eps_rel * sizes
            + np.minimum(floor + ROUNDING * everything, self._floor_cap)
            + rounding
        )

        parts = float(sizes @ reach)
        self._peak_objective = max(self._peak_objective, abs(objective), parts)
        size = max(min(abs(objective), abs(objective + program.constant)), CANCELLATION * parts)
        gap = self.eps_rel * size + self.eps_abs * min(1.0, self._peak_objective)
        return Allowance(
            columns + TINY, gap + float(rounding @ reach) + ROUNDING * abs(objective) + TINY
        )
