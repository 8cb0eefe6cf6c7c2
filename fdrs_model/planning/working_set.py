"""Working sets: solving for the few variables that are off their kinks and bounds.

The rest are held fixed, which slices the data down to a few columns. Every verdict still comes from
the test of the whole program, whose dual residual also says which variables to let in next.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdrs_model.engine.forward import gradient_cost
from fdrs_model.engine.merged_prox import MergedProx, NoProjection, OnVariable
from fdrs_model.engine.monitor import Monitor, Stop
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.stopping import Trial
from fdrs_model.engine.units import Units
from fdrs_model.functions.base import Separable
from fdrs_model.functions.norms import Norm2
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector
from fdrs_model.linear.selection import Selection

WORTHWHILE = 2e5  # nanoseconds for a gradient, below which a round's overhead outweighs it
FEWEST_COLUMNS = 300
FIRST_SIZE = 150
MOST_SHARE = 0.65  # of the variables; a larger set saves nothing
CROWDED = 0.7  # if this share of a set stayed free, the solution needs many more
FAST_GROWTH = 3
ROOMY_SHARE = 0.5  # of the variables, toward which growth slows
MOST_ROUNDS = 25
LOOSE = 3e-3  # the tolerance of a round that others will follow
TIGHT = 0.2  # that of the last, relative to the whole program's
NEARLY_ALL = 0.15  # a round that lets in no more than this share is probably the last

Solve = Callable[[Program, Units, Candidate, float], Candidate | None]


@dataclass(frozen=True, eq=False)
class _Point:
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
        and all(
            term.map.explicit
            and (
                term.function.group == 1
                or not term.selection
                or isinstance(term.function, QuadForm)
            )
            for term in program.smooth
        )
        and gradient_cost(program) >= WORTHWHILE
    )


def solve_by_working_sets(
    program: Program,
    units: Units,
    merged: MergedProx,
    monitor: Monitor,
    start: Candidate,
    solve: Solve,
) -> bool:
    """True with a verdict; False if the solution is not sparse enough, or a round fails."""
    curvature = merged.tie(program.ridge + units.coupled_curvature)
    try:
        point = _first_point(program, merged, start.x, 1 / curvature)
    except NoProjection:
        return False
    settings, last = monitor.budget.settings, np.zeros(program.size, dtype=bool)
    tight = TIGHT
    for _ in range(MOST_ROUNDS):
        trial = monitor.check(_Point(point))
        if monitor.verdict:
            return True
        if limit := monitor.budget.exhausted():
            raise Stop(limit)
        chosen = _choose(program, trial, curvature, last)
        count, new = int(chosen.sum()), int((chosen & ~last).sum())
        if not 0 < count <= MOST_SHARE * program.size:
            return False
        tight = tight if new else tight / 10
        looseness = tight if new <= NEARLY_ALL * count else max(tight, LOOSE / settings.tolerance)
        part = _Part(program, units, trial, np.flatnonzero(chosen))
        if gradient_cost(part.program) > 0.9 * gradient_cost(program):  # its maps do not slice
            return False
        if (found := solve(part.program, part.units, part.start, looseness)) is None:
            return False
        point, last = part.whole(found), chosen
    return False


def _first_point(program: Program, merged: MergedProx, x: Vector, steps: Vector) -> Candidate:
    """The nearest feasible point or, if that is not sparse, one long step from it."""
    merged.prox(x, 1e-12 * steps)
    point = merged.explain(x, 1e-12 * steps)
    if _free(program, point).mean() > MOST_SHARE / 2 and not x.any():
        v = point.x - steps * program.gradient(point.x)
        merged.prox(v, steps)
        return merged.explain(v, steps)
    duals = [np.zeros(dual.size) for dual in point.duals]
    for k, term in enumerate(program.proximal):
        if isinstance(term.function, Separable):
            duals[k] = term.function.subgradient(point.points[k], duals[k])
        elif point.points[k].any():
            duals[k] = point.duals[k]
    return replace(point, duals=duals)


def _free(program: Program, point: Candidate) -> Mask:
    free = np.ones(program.size, dtype=bool)
    for term, near, dual in zip(program.proximal, point.points, point.duals, strict=True):
        if term.selection is not None and isinstance(term.function, Separable):
            free[term.selection.key] &= term.function.stiffness(near, dual) == 0
        elif term.selection is not None:
            free[term.selection.key] &= term.function.tie(np.abs(near), np.max) > 0
    return free


def _choose(program: Program, trial: Trial, curvature: Vector, last: Mask) -> Mask:
    """The free variables, and as many again of those that most want to move."""
    chosen, scores = _free(program, trial.point), trial.residual**2 / curvature
    groups = [term for term in program.proximal if term.selection and term.function.group > 1]
    for term in groups:
        assert term.selection is not None
        scores[term.selection.key] = term.function.tie(scores[term.selection.key])
        chosen[term.selection.key] = term.function.tie(chosen[term.selection.key], np.max)
    wanting = np.flatnonzero(~chosen & (scores > 1e-24 * scores.max()))
    free = int(chosen.sum())
    crowded = np.count_nonzero(chosen & last) > CROWDED * np.count_nonzero(last) > 0
    room = max(FIRST_SIZE, FAST_GROWTH * free if crowded else free)
    room = min(room, max(int(ROOMY_SHARE * program.size) - free, free // 2))
    if wanting.size > room:
        wanting = wanting[np.argpartition(scores[wanting], -room)[-room:]]
    chosen[wanting] = True
    for term in groups:
        assert term.selection is not None
        chosen[term.selection.key] = term.function.tie(chosen[term.selection.key], np.max)
    return chosen


class _Part:
    """The program in some of its variables, the others being where a trial left them."""

    def __init__(self, program: Program, units: Units, trial: Trial, columns: Indices) -> None:
        self._point, self._columns = trial.point, columns
        self._fixed = trial.point.x.copy()
        self._fixed[columns] = 0
        self._linear = program.linear[columns]
        smooth = [
            (k, part) for k, term in enumerate(program.smooth) if (part := self._smooth(term))
        ]
        self._kept: list[tuple[int, Indices]] = []
        proximal = [
            part for k, term in enumerate(program.proximal) if (part := self._proximal(k, term))
        ]
        own = (values[columns] for values in (program.ridge, program.center))
        bounds = (values[columns] for values in (program.lower, program.upper))
        self.program = Program(
            0.0, self._linear, *own, tuple(part for _, part in smooth), tuple(proximal), *bounds
        )  # type: ignore[call-arg]
        self.units = Units(
            units.columns[columns],
            [units.rows[k][rows] for k, rows in self._kept],
            [units.curvatures[k][columns] for k, _ in smooth],
            units.coupled_curvature[columns],
        )
        point = trial.point
        self.start = Candidate(
            point.x[columns],
            *(
                [values[k][rows] for k, rows in self._kept]
                for values in (point.points, point.duals)
            ),
        )

    def _sliced(self, term: Term) -> Term:
        offset = term.argument(self._fixed) if self._fixed.any() else term.offset
        return replace(term, map=term.map.columns(self._columns), offset=offset)

    def _smooth(self, term: Term) -> Term | None:
        function = term.function
        if not isinstance(function, QuadForm):
            return self._sliced(term)
        where = term.map.columns(self._columns)
        assert isinstance(where, Selection)
        rows = np.flatnonzero(where.scales)
        if not rows.size:
            return None
        held = term.argument(self._fixed)
        if held.any():
            self._linear = self._linear + where.adjoint(function.gradient(held))
        return Term(function.restricted(rows), where.rows(rows), np.zeros(rows.size))

    def _proximal(self, k: int, term: Term) -> Term | None:
        if term.selection is None:
            self._kept.append((k, np.arange(term.size)))
            return self._sliced(term)
        where, group = term.selection.columns(self._columns), term.function.group
        rows = np.flatnonzero(where.scales)
        if not rows.size:
            return None
        self._kept.append((k, rows))
        return Term(term.function.take(rows[::group] // group), where.rows(rows), term.offset[rows])

    def whole(self, found: Candidate) -> Candidate:
        point = self._point
        x, points, duals = (
            point.x.copy(),
            [p.copy() for p in point.points],
            [y.copy() for y in point.duals],
        )
        x[self._columns] = found.x
        for j, (k, rows) in enumerate(self._kept):
            points[k][rows], duals[k][rows] = found.points[j], found.duals[j]
        return Candidate(x, points, duals)
