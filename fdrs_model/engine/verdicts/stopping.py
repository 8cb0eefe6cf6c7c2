"""The optimality test, on the program's own data.

For any x*, convexity gives F(x) − F(x*) ≤ Σ Bregman gaps + Σ |dual|·|violation| + ⟨d, x − x*⟩,
where d is the dual residual. So we test each row's violation, each entry of d, and that sum.
"""

import numpy as np

from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.foresight import Foresight
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.spread import spread
from fdrs_model.engine.verdicts.tolerances import Sizes, Tolerances
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.norms import Norm2
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector

IN_SIGHT = 10.0  # an estimated error up to this is worked out exactly
# With fewer variables the dual residual itself must be small. It is cheap there, and the gap alone
# leaves x uncertain by the square root of the tolerance.
EXCUSED_FROM = 5000


class Judge:
    """A settled point's errors depend on it and on the data alone."""

    def __init__(self, program: Program, scaling: Scaling, settings: Settings) -> None:
        self.program, self.scaling, self.settings = program, scaling, settings
        self.scales, self._foresight = Scales(program, scaling), Foresight(program)
        self._tolerances = Tolerances(self.scales, settings)
        self._remote_shares = [
            term.function.gap_share(term, settings.eps_rel)
            for term in program.smooth
            if isinstance(term.function, RemoteSum) and term.function.has_copies
        ]

    def test(self, candidate: Candidate, settled: bool = True) -> Trial:
        """Unless it is `settled`, a point may pass on its way to a very different one."""
        program = self.program
        x = program.placed(candidate.x, candidate.points)
        duals, gap = list(candidate.duals), candidate.slack
        if not program.has_objective:  # zero multipliers are exact
            duals, gap = [np.zeros(dual.size) for dual in duals], 0.0
        arguments = [term.argument(x) for term in program.smooth]
        objective, residual, pulls = self._smooth_part(x, arguments)
        for term, dual in zip(program.proximal, duals, strict=True):
            term.map.add_adjoint(dual, residual)
        self._improve(candidate.points, duals, residual)
        point, violations = Candidate(x, candidate.points, duals, gap), []
        for term, near, dual in zip(program.proximal, point.points, duals, strict=True):
            value, own_gap, violation = _proximal_part(term, term.argument(x), near, dual)
            objective, gap = objective + value, gap + own_gap
            violations.append(violation)
        gap += sum(
            share(x, objective + program.constant, residual) for share in self._remote_shares
        )
        sizes = Sizes(self.scales, x, spread(self.scales, point, arguments, violations))

        def measured(exact: bool) -> Trial:
            primal = self._tolerances.primal_error(point, sizes, violations, exact)
            allowance = self._tolerances.allowance(point, sizes, objective, pulls, exact)
            options = self._bounds(np.abs(residual), x)
            errors = [
                (allowance.dual_error(left), (gap + share + allowance.hidden) / allowance.gap)
                for left, share in options
            ]
            dual, total = min(errors, key=max)
            total = total if np.isfinite(objective + total) else np.inf
            measures = primal, dual, total, allowance.gap, sizes.spread, sizes.level
            return Trial(point, objective + program.constant, *measures, residual)

        trial = measured(exact=False)
        in_sight = self._tolerances.estimates and trial.gap <= 1 and trial.dual <= IN_SIGHT
        trial = measured(exact=True) if in_sight else trial
        if not settled:
            return self._foresight.applied(trial, violations)
        self._foresight.forget()
        return trial

    def _bounds(self, residual: Vector, x: Vector) -> list[tuple[Vector, float]]:
        """Ways to bound ⟨d, x − x*⟩: the part of d that must be small, and the bound if it is."""
        shares, ridge = residual * np.abs(x), self.program.ridge
        if not self.program.has_ridge:
            return [(residual, float(shares.sum()))]
        # Where F is strongly convex, it costs at most d² / 2μ wherever x* is.
        certain = np.divide(residual**2, 2 * ridge, out=shares.copy(), where=ridge > 0)
        ways = [(residual, float(np.minimum(shares, certain).sum()))]
        if x.size >= EXCUSED_FROM:
            ways.append((residual * (ridge == 0), float(certain.sum())))
        return ways

    def _smooth_part(self, x: Vector, arguments: list[Vector]) -> tuple[float, Vector, Vector]:
        """g less its constant, its gradient, and the squared sizes of what the gradient adds up."""
        program = self.program
        value, gradient, pulls = float(program.linear @ x), program.linear.copy(), program.linear**2
        if program.has_ridge:
            away = x - program.center
            pull = program.ridge * away
            value += 0.5 * float(pull @ away)
            gradient, pulls = gradient + pull, pulls + pull**2
        parts = zip(program.smooth, arguments, self.scaling.curvatures, strict=True)
        for term, argument, diagonal in parts:
            own, slope = term.function.value_and_gradient(argument)
            value += own
            term.map.add_adjoint(slope, gradient)
            if isinstance(term.function, RemoteSum):
                pulls = pulls + diagonal * term.function.spread(argument)
            elif isinstance(term.function, QuadForm) or term.selection:
                pulls = pulls + term.map.squares_adjoint(slope**2)
            else:
                mean = float(slope @ (slope / (term.function.curvature() + TINY))) / term.size
                pulls = pulls + diagonal * mean
        return value, gradient, pulls

    def _improve(self, points: list[Vector], duals: list[Vector], residual: Vector) -> None:
        """Give each kink and bound on a plain variable the subgradient of least residual."""
        for k, term in enumerate(self.program.proximal):
            where = term.selection
            if where is not None and isinstance(
                term.function, Box | Bounded | PiecewiseLinear | Norm2
            ):
                wanted = duals[k] - residual[where.key] / where.scales
                duals[k] = _nearest_subgradient(term.function, points[k], wanted, duals[k])
                residual[where.key] = where.scales * (duals[k] - wanted)


def _nearest_subgradient(
    function: Function, point: Vector, wanted: Vector, known: Vector
) -> Vector:
    """Anything between a subgradient and the known ε-subgradient is another of those."""
    if not isinstance(function, Separable):  # a norm, whose subgradients at zero are a ball
        away = function.tie(np.abs(point), np.max) > 0
        return np.where(away, known, wanted - function.prox(wanted, np.ones(wanted.size)))
    exact = function.subgradient(point, wanted)
    return np.minimum(np.maximum(wanted, np.fmin(exact, known)), np.fmax(exact, known))


def _proximal_part(
    term: Term, argument: Vector, point: Vector, dual: Vector
) -> tuple[float, float, Vector | None]:
    """The term's value, its share of the gap, and each row's distance from the domain."""
    function, nearest = term.function, argument
    if not function.finite and isinstance(function, Separable):
        lower, upper = function.interval()
        nearest = np.minimum(np.maximum(argument, lower), upper)
    elif not function.finite:
        nearest = point
    value, gap = function.value(nearest), 0.0
    if nearest is not point and np.count_nonzero(move := nearest - point):
        gap = abs(value - function.value(point) - float(dual @ move))
    if nearest is argument or not np.count_nonzero(violation := np.abs(argument - nearest)):
        return value, gap, None
    priced = function.grouped(dual * (argument - nearest)).sum(axis=1)  # a cone counts as a whole
    return value, gap + float(np.abs(priced).sum()), violation
