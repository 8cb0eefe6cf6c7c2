"""How small each row's violation, each column's dual residual and the gap must be.

Each is measured against its own terms. Where those vanish, a share of the typical size of their
kind stands in. Nothing is remembered between points, and none gains by lying far out or on a level.
"""

from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.program import Candidate
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.spread import extent
from fdrs_model.linear.arrays import EPSILON, TINY, Vector, largest, lean, rms
from fdrs_model.linear.precision import ROUNDING

VANISHED = 1e-6  # of the size that the data give a kind, which stands in where all of it vanishes
FLOOR = 0.1  # of the typical size, for a row or column with no number of its own
OWN_FLOOR = 1e-3  # the same for one that has a cost or an offset to be measured against
COST_FLOOR, LEAST_FLOOR = 1e-3, 1e-9  # a floor is at most these shares of its cost and the usual
CANCELLATION = 1e-7  # an objective that cancels to zero counts as this share of its parts
LEVERAGE = 1e3  # multipliers count up to this many times the objective's slope, as they may diverge
INHERITED = 3e-3  # of the tolerance, which a few answers in a row may be off by in the end
MOST_INHERITED = 1e4  # the size up to which data count for that, as larger ones may be a level
CROWD = 100  # beyond this many columns, a single one gets leeway as the root of their number
MOST_LEEWAY = 30.0


class Sizes:
    """How large each variable is, for the purposes of a tolerance."""

    def __init__(self, scales: Scales, x: Vector, spread: float) -> None:
        self.spread, self.level = spread, largest(x / scales.lengths)
        self.extent = extent(spread, self.level)
        self.trusted = scales.trusted(x)
        self.counted = np.minimum(self.trusted, self.extent * scales.lengths)
        origin = scales.program.origin
        self.whole = np.abs(x if origin is None else origin + x)  # which is what gets rounded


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
        self._heavy = scales.is_heavy
        self.estimates = any(self._heavy)
        costs = np.abs(self.program.linear)
        self._floor_share = lean(np.where(costs > 0, OWN_FLOOR, FLOOR))
        # No floor may hide a cost, or a point far along an unbounded ray would pass.
        cap = COST_FLOOR * costs + LEAST_FLOOR * scales.slope / scales.lengths
        self._floor_cap = lean(np.where(costs > 0, cap, np.inf))

    def primal_error(
        self, point: Candidate, sizes: Sizes, violations: list[Vector | None], exact: bool
    ) -> float:
        worst = 0.0
        for k, (term, violation) in enumerate(zip(self.program.proximal, violations, strict=True)):
            if violation is None:
                continue
            if (group := term.function.group) > 1:  # a cone is violated as a whole
                violation = np.sqrt(term.function.tie(violation**2) * max(group / 9, 1))
            error = float((violation / self.of_rows(k, point, sizes, exact)).max())
            worst = max(worst, error if error == error else np.inf)
        return worst

    def of_rows(self, k: int, point: Candidate, sizes: Sizes, exact: bool = True) -> Vector:
        """The violation that each row of this proximal term may have."""
        scales, term, lengths = self.scales, self.program.proximal[k], self.scales.row_lengths[k]
        typical = max(rms(sizes.trusted / scales.lengths), VANISHED * scales.size)
        natural = min(typical, sizes.extent) * lengths
        rounded = min(ROUNDING / (self.eps_rel + TINY), 1.0) * sizes.whole
        terms = natural**2
        if exact or not self._heavy[k]:
            terms = term.map.squares(np.maximum(sizes.counted, rounded) ** 2)
        own = np.abs(point.points[k] - term.offset if term.function.group == 1 else term.offset)
        terms = np.sqrt(terms + np.minimum(own, sizes.extent * lengths) ** 2)
        return (
            (self.eps_rel + ROUNDING) * term.function.tie(terms, np.max)
            + np.where(own == 0, FLOOR, OWN_FLOOR) * self.eps_rel * np.minimum(natural, 1.0)
            + self.eps_abs * np.minimum(typical * lengths, 1.0)
            + (ROUNDING * natural + TINY)
        )

    def inherited(self, sizes: Sizes) -> float:
        """In scaled units, the error that an earlier answer may have left in the data, though the
        present point be all zeros."""
        scales = self.scales
        typical = min(rms(sizes.trusted / scales.lengths), sizes.extent)
        usual = min(scales.size, max(typical, MOST_INHERITED / rms(scales.lengths)))
        return INHERITED * self.eps_rel * usual

    def _with_duals(self, point: Candidate, pulls: Vector, exact: bool) -> tuple[Vector, Vector]:
        """The sizes of the objective's addends to the residual, and of all of its addends."""
        program, scales, forces = self.program, self.scales, np.zeros(pulls.size)
        for k, (term, dual) in enumerate(zip(program.proximal, point.duals, strict=True)):
            if self._heavy[k] and not exact:
                share = rms(dual * scales.row_lengths[k]) ** 2 * term.size / program.size
                squares = share / scales.scaling.columns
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
        self, point: Candidate, sizes: Sizes, objective: float, pulls: Vector, exact: bool
    ) -> Allowance:
        """`pulls` are the squared sizes of the gradient's addends; `objective` has no constant."""
        program, scales, reach = self.program, self.scales, sizes.trusted
        slopes, everything = self._with_duals(point, pulls, exact)
        # The typical slope is that along the point, where a prohibitive cost plays no part.
        along = float(slopes @ reach) / (float(reach @ (1 / scales.lengths)) + TINY)
        natural = (
            max(along, (OWN_FLOOR if not program.smooth else VANISHED) * scales.slope)
            / scales.lengths
        )
        forces = np.minimum(everything, LEVERAGE * (slopes + natural))
        rounding = forces + program.ridge * reach
        if program.smooth:
            bends = scales.scaling.coupled_curvature
            rounding = rounding + np.sqrt(bends * (bends @ reach**2))
        rounding *= ROUNDING
        floor = self.eps_rel * self._floor_share * natural + self.eps_abs * np.minimum(natural, 1.0)
        columns = self.eps_rel * forces + np.minimum(
            floor + rounding + ROUNDING * everything, self._floor_cap
        )
        size = min(abs(objective), abs(objective + program.constant))
        if sizes.extent < np.inf:  # less what the level alone may have put there
            nearby = sizes.extent * float(slopes @ scales.lengths)
            size = min(size, max(nearby, size - float(slopes @ (reach - sizes.counted))))
        size = max(size, CANCELLATION * float(forces @ sizes.counted))
        unit = min(1.0, max(scales.size * scales.slope * program.size, abs(objective)))
        gap = self.eps_rel * size + self.eps_abs * unit + float(rounding @ sizes.counted)
        if program.origin is not None:  # the answer will be rounded to the level's last bit
            gap += EPSILON * float(forces @ sizes.whole)
        hidden = EPSILON * float(everything @ np.abs(point.x))
        return Allowance(columns + TINY, gap + ROUNDING * abs(objective) + TINY, hidden)
