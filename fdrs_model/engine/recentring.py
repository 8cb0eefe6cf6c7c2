"""A program with its origin moved to where the data are.

On a level, such as map coordinates or epoch seconds, every step would round away the digits that
matter. Moving the origin rounds the data once, and leaves the iteration small numbers.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.verdicts.spread import LEAST_EXTENT
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.piecewise import PiecewiseLinear, is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector

OFF_CENTRE = 1e4  # spreads from the origin, beyond which a point that does not pass is recentred
GRID = 8.0  # spreads. Nearer variables stay, and on a power of two differences are exact.


def is_off_centre(trial: Trial, tolerance: float) -> bool:
    """A level spoils the rows and the gap. A point whose dual residual is worse, or that misses
    its rows by more than their spread, has not found the data yet."""
    missed = LEAST_EXTENT * tolerance * trial.primal
    return (
        trial.dual < trial.error and 0 < OFF_CENTRE * trial.spread * max(missed, 1.0) < trial.level
    )


class Recentred:
    """Its variables are the original's less an origin near the trial's point."""

    def __init__(self, original: Program, scaling: Scaling, trial: Trial) -> None:
        grid = np.exp2(np.round(np.log2(GRID * trial.spread * np.sqrt(scaling.columns))))
        self._original, self._origin = original, grid * np.round(trial.point.x / grid)
        origin, linear = self._origin, original.linear.copy()
        constant, smooth = original.constant + float(linear @ origin), []
        for term in original.smooth:
            offset = term.argument(origin)
            if isinstance(term.function, QuadForm):  # its slope there cancels against the costs
                value, slope = term.function.value_and_gradient(offset)
                term.map.add_adjoint(slope, linear)
                constant, offset = constant + value, np.zeros(term.size)
            smooth.append(replace(term, offset=offset))
        self.program = Program(
            constant,
            linear,
            original.ridge,
            (original.center - origin) * (original.ridge > 0),
            tuple(smooth),
            tuple(_moved(term, origin) for term in original.proximal),
            original.lower - origin,
            original.upper - origin,
            origin if original.origin is None else original.origin + origin,
        )

    def inward(self, point: Candidate) -> Candidate:
        pairs = zip(self._original.proximal, point.points, strict=True)
        points = [
            v - t.argument(self._origin) if is_polyhedral(t.function) else v for t, v in pairs
        ]
        return Candidate(point.x - self._origin, points, point.duals, point.slack)

    def outward(self, trial: Trial) -> Trial:
        """What lies on a bound or a kink still does, exactly."""
        point, points = trial.point, []
        for old, new, v in zip(
            self._original.proximal, self.program.proximal, point.points, strict=True
        ):
            own = v + old.argument(self._origin) if is_polyhedral(old.function) else v
            for corner, moved in zip(_corners(old.function), _corners(new.function), strict=True):
                own = np.where(v == moved, corner, own)
            points.append(own)
        x = self._original.placed(self._origin + point.x, points)
        return replace(trial, point=replace(point, x=x, points=points))


def _moved(term: Term, origin: Vector) -> Term:
    """Bounds and kinks move with the origin, as they may lie on the level themselves."""
    offset = term.argument(origin)
    if not is_polyhedral(term.function):
        return replace(term, offset=offset)
    return replace(term, function=_shifted(term.function, offset), offset=np.zeros(term.size))


def _shifted(function: Any, by: Vector) -> Any:
    if isinstance(function, Bounded):
        return Bounded(_shifted(function.inner, by), _shifted(function.box, by))
    if isinstance(function, PiecewiseLinear):
        return replace(function, kinks=function.kinks - by[:, None])
    return Box(function.lower - by, function.upper - by)


def _corners(function: Function) -> list[Vector]:
    if isinstance(function, Bounded) and is_polyhedral(function):
        return _corners(function.inner) + _corners(function.box)
    if isinstance(function, PiecewiseLinear):
        return list(function.kinks.T)
    return [function.lower, function.upper] if isinstance(function, Box) else []
