"""Which variables to solve for."""

import numpy as np

from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.base import Separable
from fdrs_model.functions.norms import Norm2
from fdrs_model.linear.arrays import Mask, Vector

FIRST_SIZE = 150
CROWDED = 0.7  # if this share of a set stayed free, the solution needs many more
FAST_GROWTH = 3
ROOMY_SHARE = 0.5  # of the variables, toward which growth slows
SPARE = 0.25  # variables that are close to moving, beyond those that want to, for each of the rest
WASTEFUL = 2.5  # a set that has all that is needed is kept unless it is this much larger


def free_variables(program: Program, point: Candidate) -> Mask:
    free = np.ones(program.size, dtype=bool)
    for term, near, dual in zip(program.proximal, point.points, point.duals, strict=True):
        if term.selection is not None and isinstance(term.function, Separable):
            free[term.selection.key] &= term.function.stiffness(near, dual) == 0
        elif term.selection is not None:
            free[term.selection.key] &= term.function.tie(np.abs(near), np.max) > 0
    return free


def _by_groups(program: Program, values: Vector) -> Vector:
    for term in program.proximal:
        if term.selection is not None and term.function.group > 1:
            values[term.selection.key] = term.function.tie(values[term.selection.key], np.max)
    return values


def _margins(program: Program, point: Candidate) -> Vector:
    """How much more force each resting variable can take before it moves."""
    margins = np.zeros(program.size)
    for term, near, dual in zip(program.proximal, point.points, point.duals, strict=True):
        function, where = term.function, term.selection
        if where is not None and isinstance(function, Separable):
            low, high = (
                function.subgradient(near, np.full(near.size, end)) for end in (-1e150, 1e150)
            )
            margins[where.key] += np.minimum(dual - low, high - dual) * np.abs(where.scales)
        elif where is not None and isinstance(function, Norm2):
            room = function.weight - np.linalg.norm(function.grouped(dual), axis=1)
            margins[where.key] += np.repeat(room, function.group) * np.abs(where.scales)
    return margins


def choose(program: Program, trial: Trial, curvature: Vector, last: Mask, moved: Mask) -> Mask:
    """The free variables, and of the others those that most want to move or are nearest to it.

    `moved` are those that have left the first point.
    """
    free, pulls = _by_groups(program, free_variables(program, trial.point)), np.abs(trial.residual)
    wanting = _by_groups(program, pulls > 1e-12 * pulls.max()) & ~free
    count, before, needed = int(free.sum()), int(last.sum()), int((free | wanting).sum())
    if not ((free | wanting) & ~last).any() and before <= WASTEFUL * max(needed, FIRST_SIZE):
        return last
    crowded = np.count_nonzero(free & last) > CROWDED * before > 0
    crossed = int(np.count_nonzero(moved & ~free))  # from one bound to another, so never free
    room = max(FIRST_SIZE, FAST_GROWTH * count if crowded else count, FAST_GROWTH * crossed)
    room = min(room, max(int(ROOMY_SHARE * program.size) - count, count // 2))
    room = min(
        room, needed - count + max(int(SPARE * needed), FIRST_SIZE // 2), program.size - count
    )
    scores = _by_groups(program, (pulls - _margins(program, trial.point)) / np.sqrt(curvature))
    scores[free] = -np.inf
    if room > 0:
        free[np.argpartition(scores, -room)[-room:]] = True
    return _by_groups(program, free)
