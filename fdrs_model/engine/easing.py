"""A program that is infeasible by less than the tolerance, with its rows moved just enough.

A controller that is fed its own next state misses its limits by the error of its last answer.
What the solver returns it must accept, so such a certificate is no verdict yet.
"""

from dataclasses import replace

import numpy as np

from fdrs_model.engine.balance import data_sizes
from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import pinned
from fdrs_model.engine.verdicts.runaway import allowed_violation, cone_violation
from fdrs_model.engine.verdicts.scales import NEAR
from fdrs_model.engine.verdicts.tolerances import Sizes, Tolerances
from fdrs_model.engine.verdicts.trial import Test, Trial
from fdrs_model.functions.base import Separable
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import EPSILON, Vector, joined, spans
from fdrs_model.linear.precision import LAST_BITS, ROUNDING

MARGIN, LEAST_SHARE = 1.5, 3e-4  # of the contradiction, and of what is allowed, to leave some room
CONE_SHARE = 1e-3  # of a cone's tolerance, which may be far more than its smaller entries
EQUALITY_SHARE = 1e-6  # a plan built on moved dynamics would pass a larger miss to the next step


def eased(judge: Test, trial: Trial, certificate: list[Vector]) -> Program | None:
    """None if the rows' tolerances, at this point, cannot make up for the contradiction of 1."""
    program, y, allowed = judge.program, joined(certificate), joined(_allowed(judge, trial))
    terms, sizes = program.proximal, np.abs(y)
    if not (excused := float(sizes @ allowed)) > MARGIN:
        return None
    is_equality = joined([pinned(term) for term in terms])
    move = np.where(is_equality, EQUALITY_SHARE, 1.0) * allowed**2 * y
    gain = float(y @ move)
    if 2 * y[is_equality] @ move[is_equality] < gain:
        last_bits = (LAST_BITS * EPSILON * trial.point.x) ** 2
        rounding = sizes @ np.sqrt(joined([term.map.squares(last_bits) for term in terms]))
        length = (max(MARGIN, LEAST_SHARE * excused) + rounding) / gain
    elif judge.settings.eps_rel * sizes @ joined([data_sizes(term) for term in terms]) > 1:
        length = 1 / gain  # equalities alone, which would clash again if they moved any further
    else:
        return None
    free = np.full(program.size, np.inf)
    pairs = zip(terms, spans([term.size for term in terms]), strict=True)
    moved = tuple(replace(term, offset=term.offset - length * move[rows]) for term, rows in pairs)
    return replace(program, proximal=moved, lower=-free, upper=free)


def holds(judge: Test, trial: Trial, certificate: list[Vector]) -> bool:
    """Whether the original's rows do, at the eased program's solution. Its own test has passed
    the cones that did not move."""
    terms, point = judge.program.proximal, trial.point
    missed = 0.0 if judge.program.has_objective else cone_violation(judge.scales, trial)
    if missed and missed > allowed_violation(judge.scales, judge.settings.tolerance):
        return False
    rows = zip(terms, certificate, point.points, _allowed(judge, trial), strict=True)
    return all(
        (np.abs(_violation(term, point.x, near)) <= own).all()
        for term, y, near, own in rows
        if not term.function.finite and (term.function.group == 1 or y.any())
    )


def _violation(term: Term, x: Vector, near: Vector) -> Vector:
    argument, function = term.argument(x), term.function
    if isinstance(function, Separable):
        near = np.clip(argument, *function.interval())
    return argument - near


def _allowed(judge: Test, trial: Trial) -> list[Vector]:
    """By each row's own terms, with none of the floors that the stopping test has."""
    scales, eps_rel = judge.scales, judge.settings.eps_rel
    sizes = Sizes(scales, trial.point.x, trial.spread)
    counted = np.minimum(sizes.counted, NEAR * scales.size * scales.lengths)
    inherited = Tolerances(scales, judge.settings).inherited(sizes)
    allowed = []
    for term, lengths in zip(judge.program.proximal, scales.row_lengths, strict=True):
        share, floor = (1.0, inherited) if term.function.group == 1 else (CONE_SHARE, 0.0)
        terms = term.map.squares((share * eps_rel * counted + ROUNDING * sizes.whole) ** 2)
        allowed.append(term.function.tie(np.sqrt(terms), np.max) + floor * lengths)
    return allowed
