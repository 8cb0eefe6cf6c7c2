"""The optimality test, on the program's own data.

For any x*, convexity gives F(x) − F(x*) ≤ Σ Bregman gaps + Σ |dual|·|violation| + ⟨d, x − x*⟩, where
d is the dual residual. So we test each row's violation, each entry of d and that sum, every one
against its own size. Sizes that vanish at the solution get a floor from the typical size of their
kind, which is never above 1: small units tighten the test and large ones do not loosen it.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.units import Units
from fdrs_model.functions.base import Separable
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.norms import Norm2
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector, largest, rms

ROUNDING = 1e-14  # of a sum, relative to its terms
MEMORY = 1e-6  # a typical size never falls below this share of the largest that it has been
FLOOR = 0.1  # of the typical size, for a row or column with no number of its own
OWN_FLOOR = 1e-3  # the same for one that has a cost or an offset to be measured against
CANCELLATION = 1e-5  # an objective that cancels to zero counts as this share of its parts
SETTLED = 1e-3  # the relative change of the duals, over the last checks, up to which we trust them
DISTRUST = 0.01  # the share of their tolerance that rows get while the duals are still moving
FORESIGHT = 20.0  # how many times their recent change the duals may still have to go
ZERO = 10.0  # an objective within this many roundings of zero is zero
HEAVY = 2e5  # nanoseconds; the sizes of a costlier map are computed anew only to confirm a pass


@dataclass(frozen=True, eq=False)
class Trial:
    """A tested point. The errors are multiples of their tolerances, so at most 1 passes."""

    point: Candidate
    objective: float
    primal: float
    dual: float
    gap: float
    strict: float  # the error if strong convexity may not excuse the dual residual
    allowed: float  # the tolerance on the objective
    residual: Vector  # the size of each entry of the dual residual

    @property
    def error(self) -> float:
        return max(self.primal, self.dual, self.gap)


def _worst(errors: Vector, tolerances: Vector) -> float:
    worst = largest(errors / (tolerances + TINY))
    return worst if worst == worst else np.inf


class Judge:
    def __init__(self, program: Program, units: Units, settings: Settings) -> None:
        self.program, self.units = program, units
        self.eps_abs, self.eps_rel = settings.eps_abs, settings.eps_rel
        self.lengths = np.sqrt(units.columns)
        self._peak_x = self._peak_dual = self._peak_objective = 0.0
        self._sizes: dict[tuple[Term, bool], Vector] = {}
        self._count = 0
        self._recent: deque[list[Vector]] = deque(maxlen=3)
        self._trust = 1.0
        self._fresh = True
        slopes = zip((t.function.slope() for t in program.proximal), units.rows, strict=True)
        costs = np.abs(program.linear) * self.lengths
        self._slope = max([rms(costs), *(rms(s / np.sqrt(w)) for s, w in slopes if s is not None)])
        self._floor_share = np.where(costs > 0, OWN_FLOOR, FLOOR)
        # No floor may hide a cost, or a point far along an unbounded ray would pass.
        self._floor_cap = (
            np.where(costs > 0, 1e-3 * costs + 1e-9 * rms(costs), np.inf) / self.lengths
        )

    def test(self, candidate: Candidate) -> Trial:
        self._count += 1
        program = self.program
        x = program.placed(candidate.x, candidate.points)
        duals = list(candidate.duals)
        if not program.has_objective:
            duals = [np.zeros(dual.size) for dual in duals]
        objective, residual, pulls = self._smooth_part(x)
        for term, dual in zip(program.proximal, duals, strict=True):
            term.map.add_adjoint(dual, residual)
        self._improve(candidate.points, duals, residual)
        point = Candidate(x, candidate.points, duals)
        gap, violations = 0.0, []
        for term, near, dual in zip(program.proximal, point.points, duals, strict=True):
            value, own_gap, violation = _proximal_part(term, term.argument(x), near, dual)
            objective, gap = objective + value, gap + own_gap
            violations.append(violation)
        gap += FORESIGHT * self._unsettled(duals, violations)
        self._fresh = self._count & (self._count - 1) == 0
        trial = self._measured(point, objective, gap, residual, pulls, violations)
        if not self._fresh and self._sizes and trial.error <= 1:
            self._fresh = True
            trial = self._measured(point, objective, gap, residual, pulls, violations)
        return trial

    def _unsettled(self, duals: list[Vector], violations: list[Vector | None]) -> float:
        """The gap prices violations by the duals. In an ill-posed model those keep growing, and
        violations that look harmless still move the objective a long way. This returns the
        violations priced by the duals' recent change, and trusts the rows less if that is large."""
        priced = drift = 0.0
        for k, violation in enumerate(violations):
            if violation is not None and violation.any():
                priced += float(np.abs(duals[k]) @ violation)
                earlier = [old[k] for old in self._recent] or [0.0]
                drift += max(float(np.abs(duals[k] - old) @ violation) for old in earlier)
        self._recent.append([dual.copy() for dual in duals])
        self._trust = max(min(SETTLED * priced / drift, 1.0), DISTRUST) if drift else 1.0
        return drift

    def _smooth_part(self, x: Vector) -> tuple[float, Vector, Vector]:
        """g less its constant, its gradient, and the squared sizes of what the gradient adds up."""
        program = self.program
        value, gradient, pulls = float(program.linear @ x), program.linear.copy(), program.linear**2
        if program.has_ridge:
            away = x - program.center
            pull = program.ridge * away
            value, gradient, pulls = (
                value + 0.5 * float(pull @ away),
                gradient + pull,
                pulls + pull**2,
            )
        for term, diagonal in zip(program.smooth, self.units.curvatures, strict=True):
            argument = term.argument(x)
            own, slope = term.function.value_and_gradient(argument)
            value += own
            term.map.add_adjoint(slope, gradient)
            if isinstance(term.function, QuadForm) or term.selection:
                pulls = pulls + term.map.squares_adjoint(slope**2)
            else:
                pulls = pulls + diagonal * float(
                    np.mean(slope**2 / (term.function.curvature() + TINY))
                )
        return value, gradient, pulls

    def _improve(self, points: list[Vector], duals: list[Vector], residual: Vector) -> None:
        """Give each kink and bound on a plain variable the subgradient that leaves least residual."""
        for k, term in enumerate(self.program.proximal):
            where, function = term.selection, term.function
            if where is not None and isinstance(function, Box | Bounded | PiecewiseLinear):
                wanted = duals[k] - residual[where.key] / where.scales
                better = function.subgradient(points[k], wanted)
                if isinstance(
                    function, Bounded
                ):  # its slope may be infinite where a prox underflows
                    better = np.where(
                        abs(better - wanted) < abs(duals[k] - wanted), better, duals[k]
                    )
                where.add_adjoint(better - duals[k], residual)
                duals[k] = better
            elif where is not None and isinstance(function, Norm2):
                wanted = duals[k] - residual[where.key] / where.scales
                moved = function.tie(np.abs(points[k]), np.max) > 0
                better = np.where(
                    moved, duals[k], wanted - function.prox(wanted, np.ones(wanted.size))
                )
                where.add_adjoint(better - duals[k], residual)
                duals[k] = better

    def _squares(self, term: Term, values: Vector, adjoint: bool) -> Vector:
        compute = term.map.squares_adjoint if adjoint else term.map.squares
        if term.map.cost() < HEAVY or term.selection:
            return compute(values * values)
        if self._fresh or (term, adjoint) not in self._sizes:
            self._sizes[term, adjoint] = compute(values * values)
        return self._sizes[term, adjoint]

    def _measured(
        self,
        point: Candidate,
        objective: float,
        gap: float,
        residual: Vector,
        pulls: Vector,
        violations: list[Vector | None],
    ) -> Trial:
        program, x = self.program, point.x
        primal, noise = self._primal(point, violations)
        for term, dual in zip(program.proximal, point.duals, strict=True):
            pulls = pulls + self._squares(term, dual, adjoint=True)
        sizes, reach = np.sqrt(pulls), np.abs(x)
        tolerances, rounding = self._dual_tolerances(x, sizes)
        residual = np.abs(residual)

        parts = float(sizes @ reach)
        self._peak_objective = max(self._peak_objective, abs(objective), parts)
        size = min(abs(objective), abs(objective + program.constant)) + CANCELLATION * parts
        allowed = self.eps_rel * size + self.eps_abs * min(1.0, self._peak_objective) + TINY
        # A model so sensitive that its rows' rounding shows in a nonzero objective cannot pass.
        allowed += (
            noise * (size <= ZERO * noise) + float(rounding @ reach) + ROUNDING * abs(objective)
        )

        dual, shares = _worst(residual, tolerances), residual * reach
        if program.has_ridge:
            # Where F is strongly convex, ⟨d, x − x*⟩ costs at most d² / 2μ wherever x* is.
            bent = program.ridge > 0
            certain = np.divide(residual**2, 2 * program.ridge, out=shares.copy(), where=bent)
            shares = np.minimum(shares, certain)
        total = (gap + float(shares.sum())) / allowed
        strict = max(primal, dual, total)
        if program.has_ridge:
            excused = _worst(residual * ~bent, tolerances), (gap + float(certain.sum())) / allowed
            dual, total = min((dual, total), excused, key=max)
        if not np.isfinite(objective + total):
            total = strict = np.inf
        return Trial(
            point, objective + program.constant, primal, dual, total, strict, allowed, residual
        )

    def _primal(self, point: Candidate, violations: list[Vector | None]) -> tuple[float, float]:
        """The worst violation, and how much of the gap is the rounding of the rows."""
        typical = rms(point.x / self.lengths)
        self._peak_x = max(self._peak_x, typical) if typical < np.inf else self._peak_x
        typical = max(typical, MEMORY * self._peak_x)
        worst = noise = 0.0
        for k, (term, violation) in enumerate(zip(self.program.proximal, violations, strict=True)):
            own = point.points[k] - term.offset
            noise += ROUNDING * float(np.abs(point.duals[k]) @ (np.abs(own) + np.abs(term.offset)))
            if violation is None or not violation.any():
                continue
            sizes = np.sqrt(self._squares(term, point.x, adjoint=False) + own**2)
            noise += ROUNDING * float(np.abs(point.duals[k]) @ sizes)
            natural = typical / np.sqrt(self.units.rows[k])
            unit = np.minimum(natural, 1.0)
            if term.function.group > 1:  # a cone is violated as a whole
                sizes = term.function.tie(sizes, np.max)
                violation = np.sqrt(
                    term.function.tie(violation**2) * max(term.function.group / 9, 1)
                )
            floor = np.where(own == 0, FLOOR, OWN_FLOOR) * self.eps_rel + self.eps_abs
            tolerances = self.eps_rel * sizes + floor * unit
            tolerances = self._trust * tolerances + ROUNDING * (sizes + natural)
            worst = max(worst, _worst(violation, tolerances))
        return worst, noise

    def _dual_tolerances(self, x: Vector, sizes: Vector) -> tuple[Vector, Vector]:
        typical = rms(sizes * self.lengths)
        self._peak_dual = max(self._peak_dual, typical) if typical < np.inf else self._peak_dual
        natural = max(typical, MEMORY * self._peak_dual, OWN_FLOOR * self._slope) / self.lengths
        bends = self.units.coupled_curvature
        rounding = sizes + self.program.ridge * np.abs(x) + np.sqrt(bends * (bends @ x**2))
        rounding = np.minimum(ROUNDING * rounding, self._floor_cap)
        floor = self.eps_rel * self._floor_share * natural + self.eps_abs * np.minimum(natural, 1.0)
        return self.eps_rel * sizes + np.minimum(floor, self._floor_cap) + rounding, rounding


def _proximal_part(
    term: Term, argument: Vector, point: Vector, dual: Vector
) -> tuple[float, float, Vector | None]:
    """The term's value, its share of the gap, and how far each row is from its domain."""
    function = term.function
    if function.finite:
        nearest, violation = argument, None
    elif isinstance(function, Separable):
        lower, upper = function.interval()
        nearest = np.minimum(np.maximum(argument, lower), upper)
        violation = np.abs(argument - nearest)
    else:
        nearest, violation = point, np.abs(argument - point)
    value, gap = function.value(nearest), 0.0
    if nearest is not point and (nearest != point).any():
        gap = abs(value - function.value(point) - float(dual @ (nearest - point)))
    return value, gap + (0.0 if violation is None else float(np.abs(dual) @ violation)), violation
