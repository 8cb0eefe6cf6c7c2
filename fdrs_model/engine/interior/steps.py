"""Mehrotra's predictor-corrector steps, whose number hardly depends on the data.

A short predictor says that the solution is larger than the iterate, or is not there. That step is
then one of the homogeneous self-dual embedding, written for x / τ. It solves with the same matrix
once more, for the direction that θ = dτ / τ adds, and takes θ from the equation of the gap.
"""

from dataclasses import replace

import numpy as np

from fdrs_model.engine.interior.barriers.base import Aim
from fdrs_model.engine.interior.iterate import Iterate
from fdrs_model.engine.interior.layout import Layout
from fdrs_model.engine.interior.systems.base import Needed
from fdrs_model.engine.interior.systems.newton import Newton
from fdrs_model.engine.program import Candidate
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.stage import Advance, Ending
from fdrs_model.linear.arrays import EPSILON, TINY, Vector, rms
from fdrs_model.linear.precision import ROUNDING, Breakdown
from fdrs_model.projectors.base import Singular

PREDICTOR, RESCALING = Aim(1.0, 0.0, 1.0), Aim(1.0, 0.0, 2.0)
LONG = 0.6  # a predictor that gets this far needs no embedding
# After so small a θ, so many steps need none unless this short. Each such θ in a row adds as many.
STEADY, REST, SHORT = 0.1, 3, 0.1
TRUSTED = 1 / 3  # one that falls short of this gives only a part of its correction
NEAREST, CAUTION = 0.99, 0.1  # of the way to the boundary; less for a short step
LEAST_CENTRING = 1e-6
SHORTEST = 1e-10
SLOPPY = 0.3  # of the gap, which a step may lose to the error of a smooth function's model
PRECISION = 1e-4  # of a direction, beside how far the steps have come
SPOILT = 100.0  # a direction that misses by this many times the residuals is not followed
# The regularization, relative to the sizes of x and the duals. It adapts: see `_adapt`.
FIRST_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e-6
INEQUALITY = 1e-2  # the share of it that a row with a slack needs
EASING = 30.0


class Interior:
    def __init__(self, layout: Layout, newton: Newton, scaling: Scaling, start: Candidate) -> None:
        self.layout, self.newton = layout, newton
        self.point = point = Iterate(layout, newton, scaling, start)
        self.progress = (
            1.0  # what is left of the first residuals, or of the first μ if that is more
        )
        self._left, self._kappa = 1.0, point.sizes[0] * point.sizes[1]
        self._first_mu = self._kappa
        self._regularization = [FIRST_REGULARIZATION] * 2  # of the columns, and of the rows
        self._rest, self._steady, self.growth, self.length = 0, 0, 1.0, 0.0
        self._pinned = np.flatnonzero(layout.pinned())
        self._row_regularization = INEQUALITY * point.row_lengths**2
        self._row_regularization[self._pinned] /= INEQUALITY

    def advance(self, most: int = 1, goal: float = 0.0) -> Advance:
        """One step, since here the caller's loop costs nothing beside it."""
        try:
            self._step()
        except (Breakdown, ArithmeticError, np.linalg.LinAlgError):
            return Advance(0, Ending.BROKE_DOWN)
        return Advance(1)

    def _step(self) -> None:
        point = self.point
        self._factorize()
        excess = point.total(lambda barrier: barrier.excess)
        mu = excess / max(point.degree, 1)
        primal, dual = self._sizes
        # Diverging steps head for a certificate, whose residual is this one over their growth.
        left = self._left / max(self.growth, 1.0)
        self._share = max(PRECISION * min(left, mu / (primal * dual) or 1.0, 0.01), EPSILON)
        self._needed = Needed(
            self._share * dual / point.lengths + self._rounding,
            self._share * primal * point.row_lengths,
        )
        self._aim(PREDICTOR, precise=not point.degree)
        length, shrink, dkappa = self._corrected(excess) if point.degree else (1.0, 1.0, 0.0)
        before = min(self._regularization)
        if length > SHORTEST:
            self._adapt()
        else:  # the direction is all rounding, and tells nothing of what regularizing does
            self._stiffen(10.0)
        spoilt = max(self._needed.errors, default=0.0) > SPOILT / PRECISION or not length > SHORTEST
        if spoilt and min(self._regularization) > before:  # a firmer factor gets a try from here
            self.length = 0.0
            return
        while length > SHORTEST and not (
            sum(barrier.remainder(length) for _, barrier in point.barriers)
            <= SLOPPY * length * excess
        ):
            length /= 2
        if not length > SHORTEST:
            raise Breakdown
        point.move(length)
        self._kappa += length * dkappa
        self._left *= abs(1 - length * shrink)
        self.progress = max(self._left, mu / self._first_mu * abs(1 - length * shrink), TINY)
        self.length = length
        self.growth = max(rms(point.x / point.lengths) / point.sizes[0], dual / point.sizes[1])

    def _factorize(self) -> None:
        point, layout = self.point, self.layout
        y, gradient = point.gathered(lambda barrier: barrier.duals()), layout.gradient(point.x)
        self._residual = gradient + point.map.adjoint(y)
        self._rounding = ROUNDING * np.abs(gradient)
        primal = max(rms(point.x / point.lengths), 1e-3 * point.sizes[0])
        # A prohibitive cost, and the multiplier that meets it, say nothing of the rest.
        reach, coupled = np.abs(point.x), slice(layout.direct, None)
        slope = float(np.abs(gradient) @ reach) / (float(reach @ (1 / point.lengths)) + TINY)
        dual = max(
            rms(y[coupled] * point.row_lengths[coupled]), slope, self._kappa / primal, TINY**0.5
        )
        self._sizes = primal, dual
        while True:
            columns, rows = self._regularization
            weights, grouped = point.weigh(rows * primal / dual * self._row_regularization)
            self._damping = columns * dual / primal / point.lengths**2
            try:
                return self.newton.factorize(layout.program.ridge + self._damping, weights, grouped)
            except Singular:
                if min(columns, rows) >= MOST_REGULARIZATION:
                    raise Breakdown from None
                self._stiffen(EASING)

    def candidate(self) -> Candidate:
        return self.point.candidate()

    def ray(self) -> Vector:
        """The last direction, less its part along which anything bends or binds."""
        none = np.zeros(self.layout.size)
        return self.newton.solve(self._damping * self.point.dx, none, None)[0]

    def _stiffen(self, factor: float) -> None:
        self._regularization = [min(factor * r, MOST_REGULARIZATION) for r in self._regularization]

    def _adapt(self) -> None:
        """Regularize more where rounding spoils the direction, and less where regularizing does."""
        point, pinned, (primal, dual) = self.point, self._pinned, self._sizes
        lengths, (columns, rows) = point.row_lengths[pinned], self._regularization
        lags = (
            rms(self._residual * point.lengths) / dual,
            rms(self._target[pinned] / lengths) / primal,
        )
        harms = (
            columns * rms(point.dx / point.lengths) / primal,
            rows * rms(point.dy[pinned] * lengths) / dual,
        )
        noise = self._share * max(self._needed.errors, default=0.0)
        if noise > max(0.1 * sum(lags), sum(harms), self._share / PRECISION / 10, 100 * ROUNDING):
            self._stiffen(10.0)
            return
        for side, (lag, harm) in enumerate(zip(lags, harms, strict=True)):
            if harm > max(0.1 * lag, self._share, noise):
                self._regularization[side] /= EASING

    def _aim(self, aim: Aim, precise: bool) -> None:
        self._target = self.point.gathered(lambda barrier: barrier.target(aim))
        needed = self._needed if precise else None
        self.point.follow(*self.newton.solve(-aim.shrink * self._residual, self._target, needed))

    def _corrected(self, excess: float) -> tuple[float, float, float]:
        """The step's length, and for each unit of it the residuals' fall and the change of κ."""
        point = self.point
        self._rest -= 1
        if (first := point.longest(1.0)) < (LONG if self._rest < 0 else SHORT / self._steady):
            return self._embedded(excess)
        point.total(lambda barrier: barrier.predicted())
        sigma = max((1 - first) ** 3, LEAST_CENTRING)
        self._aim(
            Aim(1 - sigma, sigma * excess / point.degree, 1.0, min(first / TRUSTED, 1.0)),
            precise=True,
        )
        return _inside(point.longest(1 / NEAREST)), 1 - sigma, (sigma - 1) * self._kappa

    def _work(self) -> float:
        return float(self.point.dx @ self._residual) - self.point.total(lambda b: b.work())

    def _embedded(self, excess: float) -> tuple[float, float, float]:
        point, gap = self.point, excess + self._kappa
        predictor = point.dx, point.dy, self._work()
        self._aim(RESCALING, precise=True)
        dx, dy, resistance = point.dx, point.dy, gap - self._work()

        def with_theta(aim: Aim, own_dx: Vector, own_dy: Vector, work: float) -> tuple[float, ...]:
            theta = work / resistance
            whole = replace(aim, shrink=aim.shrink + theta, drop=aim.drop + 2 * theta)
            point.gathered(lambda barrier: barrier.target(whole))
            point.follow(own_dx + theta * dx, own_dy + theta * dy)
            dkappa, most = aim.centre - whole.drop * self._kappa, 1 / max(NEAREST + theta, 1e-3)
            reach = point.longest(min(most, self._kappa / -dkappa) if dkappa < 0 else most)
            return theta, reach / (1 - reach * theta), dkappa  # the step in x and τ themselves

        theta, first, _ = with_theta(PREDICTOR, *predictor)
        sigma, share = max((1 - min(first, 1.0)) ** 3, LEAST_CENTRING), min(first / TRUSTED, 1.0)
        bend = share * theta * (1 + theta)
        crossed = share * point.total(lambda barrier: barrier.predicted()) - bend * gap
        aim = Aim(1 - sigma, sigma * gap / (point.degree + 1), 1 - bend, share)
        self._aim(aim, precise=True)
        theta, step, dkappa = with_theta(aim, point.dx, point.dy, self._work() - crossed)
        step = _inside(step)
        self._steady = self._steady + 1 if abs(theta) < STEADY else 0
        self._rest = REST * self._steady
        return step / (1 + step * theta), aim.shrink + theta, dkappa


def _inside(longest: float) -> float:
    return min(longest * (NEAREST - CAUTION * (1 - min(longest, 1.0))), 1.0)
