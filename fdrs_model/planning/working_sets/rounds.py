"""Rounds of solving for a working set.

Holding the other variables fixed slices the data down to a few columns. Every verdict still comes
from the test of the whole program, whose dual residual also says which variables to let in next.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdrs_model.engine.budget import Stop
from fdrs_model.engine.forward import gradient_cost
from fdrs_model.engine.merged_prox import MergedProx, OnVariable
from fdrs_model.engine.monitor import Monitor
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.stage import Ending, Stage
from fdrs_model.functions.base import Separable
from fdrs_model.functions.norms import Norm2
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Mask, Vector
from fdrs_model.linear.prices import price
from fdrs_model.planning.working_sets.choice import choose, free_variables
from fdrs_model.planning.working_sets.part import Part

WORTHWHILE = price(calls=100)  # for a gradient, below which a round's overhead outweighs it
FEWEST_COLUMNS = 300
MOST_SHARE = 0.7  # of the variables; a larger set saves nothing
LONG_STEP = 1e3
MOST_ROUNDS = 25
LOOSE = 3e-3  # the tolerance of a round that others will follow
FACTORS = 6  # of a set, in one round
TIGHT = 0.3  # that of the last, relative to the whole program's
NEARLY_ALL = 0.1  # a round for which no more than this share wants in is probably the last

Solve = Callable[[Part, float], Candidate | None]  # to this many times the tolerance


@dataclass(frozen=True, eq=False)
class _Point(Stage):
    """A candidate in the place of a stage, to be tested."""

    point: Candidate
    name = "working set"

    def candidate(self) -> Candidate:
        return self.point


def applies(program: Program, merged: MergedProx) -> bool:
    kinked = [layer.term.function for layer in merged.layers if isinstance(layer, OnVariable)]
    return (
        program.size >= FEWEST_COLUMNS
        and 0 < len(kinked) == len(merged.layers)
        and all(is_polyhedral(function) or isinstance(function, Norm2) for function in kinked)
        and all(term.map.explicit for term in program.smooth)
        and all(
            t.function.group == 1 or not t.selection or isinstance(t.function, QuadForm)
            for t in program.smooth
        )
        and gradient_cost(program) >= WORTHWHILE
    )


class Rounds:
    """It keeps the last set, which a second solve is likely to need again."""

    def __init__(self) -> None:
        self._chosen: Mask = np.zeros(0, dtype=bool)

    def run(
        self,
        merged: MergedProx,
        monitor: Monitor,
        solve: Solve,
        start: Candidate,
        rival: float = np.inf,
    ) -> Ending:
        """It gives way if the solution is not sparse enough, if a round fails, or once the next
        would take the rounds to more than `rival`."""
        program, scaling = monitor.program, monitor.judge.scales.scaling
        if self._chosen.size != program.size:
            self._chosen = np.zeros(program.size, dtype=bool)
        curvature = merged.tie(program.ridge + scaling.coupled_curvature)
        point: Candidate | None = _first_point(program, merged, start, 1 / curvature)
        assert point is not None
        first = point.x
        if self._chosen.any() and not (free_variables(program, point) & ~self._chosen).any():
            point = self._solved(monitor, point, solve, TIGHT)
        tight = TIGHT
        for _ in range(MOST_ROUNDS):
            if point is None:
                break
            trial = monitor.check(_Point(point))
            if monitor.verdict:
                return Ending.VERDICT
            if limit := monitor.budget.exhausted():
                raise Stop(limit)
            last, moved = self._chosen, trial.point.x != first
            self._chosen = choose(program, trial, curvature, last, moved)
            count = int(self._chosen.sum())
            if not 0 < count <= MOST_SHARE * program.size:
                break
            rival -= 2 * gradient_cost(program) + FACTORS * cholesky.factor_cost(count)
            if last.any() and rival < 0:
                break
            wanted_in = np.count_nonzero(trial.residual[self._chosen & ~last])
            tight = tight if wanted_in or self._chosen is not last else tight / 5
            loose = max(tight, LOOSE / monitor.budget.settings.tolerance)
            point = self._solved(
                monitor, trial.point, solve, tight if wanted_in <= NEARLY_ALL * count else loose
            )
        return Ending.GAVE_WAY

    def _solved(
        self, monitor: Monitor, point: Candidate, solve: Solve, looseness: float
    ) -> Candidate | None:
        part = Part(
            monitor.program, monitor.judge.scales.scaling, point, np.flatnonzero(self._chosen)
        )
        if gradient_cost(part.program) > 0.9 * gradient_cost(monitor.program):  # it does not slice
            return None
        found = solve(part, looseness)
        return None if found is None else part.whole(found)


def _first_point(
    program: Program, merged: MergedProx, start: Candidate, steps: Vector
) -> Candidate:
    """The nearest feasible point or, if that is not sparse, a long step from it, which ends on
    kinks, or with a slab near a vertex."""
    merged.prox(start.x, 1e-12 * steps)
    point = merged.explain(start.x, 1e-12 * steps)
    if not start.x.any() and free_variables(program, point).mean() > MOST_SHARE / 2:
        v = point.x - LONG_STEP * steps * program.gradient(point.x) * (merged.slab is not None)
        merged.prox(v, LONG_STEP * steps)
        return merged.explain(v, LONG_STEP * steps)
    duals = []
    for term, near, known in zip(program.proximal, point.points, start.duals, strict=True):
        function = term.function
        if isinstance(function, Separable):
            duals.append(function.subgradient(near, known))
        else:
            assert isinstance(function, Norm2)
            lengths = np.repeat(np.linalg.norm(function.grouped(near), axis=1), function.group)
            along = (
                np.repeat(function.weight, function.group)
                * near
                / np.where(lengths > 0, lengths, 1)
            )
            duals.append(
                np.where(lengths > 0, along, known - function.prox(known, np.ones(known.size)))
            )
    return replace(point, duals=duals)
