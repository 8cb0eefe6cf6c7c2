"""The points of many instances of a form, and the check of them in the user's own expressions."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from cvxpy.constraints import Equality, NonNeg, Zero

from fdrs_model.canon.answers.audit import GROSS, ROWS
from fdrs_model.canon.answers.last_check import SLACK
from fdrs_model.canon.expressions.evaluation import NoValue
from fdrs_model.canon.expressions.sampling import sampled
from fdrs_model.engine.settings import Settings
from fdrs_model.linear.arrays import Mask, Matrix, Vector
from fdrs_model.parametric.evaluation import Stacked
from fdrs_model.parametric.form import Form
from fdrs_model.parametric.stacks import Values, aligned, taken


@dataclass(frozen=True, eq=False)
class Solutions:
    """In the form's own terms. An instance's row means nothing unless it has passed."""

    x: Matrix
    points: Matrix
    duals: Matrix
    units: Matrix  # the squared natural size of each entry of x
    passed: Mask
    objective: Vector
    allowed: Vector  # its tolerance

    @staticmethod
    def empty(form: Form, count: int) -> "Solutions":
        rows = form.spans[-1].stop if form.spans else 0
        x, points, duals, units = (np.zeros((count, n)) for n in (form.size, rows, rows, form.size))
        return Solutions(x, points, duals, units, np.zeros(count, bool), *np.zeros((2, count)))

    def __getitem__(self, which: Any) -> "Solutions":
        return Solutions(*(getattr(self, own.name)[which] for own in fields(self)))

    def __setitem__(self, which: Any, others: "Solutions") -> None:
        for own in fields(self):
            getattr(self, own.name)[which] = getattr(others, own.name)


def audited(
    form: Form, values: Values, found: Solutions, settings: Settings
) -> tuple[Mask, Vector]:
    """Which instances the user's expressions bear out, and their objectives.

    As in a single solve, each has its objective and its nonlinear constraints evaluated. One of
    them also has a sample of the affine ones, in which a fault would be gross.
    """
    if not found.passed.all():
        sound, objectives = found.passed.copy(), np.zeros(found.passed.size)
        if (which := np.flatnonzero(sound)).size:
            sound[which], objectives[which] = audited(
                form, taken(values, which), found[which], settings
            )
        return sound, objectives
    leaves, count = values | form.point(found.x), len(found.x)
    at, ours = Stacked(leaves, count, form.with_variables), form.sign * found.objective
    cost = form.problem.objective.expr
    try:
        theirs = np.broadcast_to(at.stack(cost).ravel(), count)
        blur = 0.0 if form.is_lowered else settings.tolerance * at.size(cost).ravel()
        allowed = SLACK * found.allowed if form.is_lowered else GROSS * (found.allowed + blur)
        sound = (np.abs(theirs - ours) <= allowed) & np.isfinite(theirs)
        for constraint in form.nonlinear:
            sound &= _holds(at, constraint, SLACK * settings.tolerance, 1.0)
        if sound.any():
            first = taken(leaves, [sound.argmax()])
            at, floor = Stacked(first, 1, at.varies), 1 + np.abs(found.x[sound.argmax()]).max()
            rows = [own for own in form.affine if isinstance(own, ROWS)]
            sound &= all(
                _holds(at, own, GROSS * settings.tolerance, floor) for own in sampled(rows)
            )
    except (NoValue, np.linalg.LinAlgError, ValueError):
        return np.zeros(count, dtype=bool), ours
    return sound, theirs


def _holds(at: Stacked, constraint: Any, tolerance: float, floor: float) -> Mask:
    excess = at.stack(constraint.expr)
    if isinstance(constraint, Equality | Zero | NonNeg):
        excess = -excess if isinstance(constraint, NonNeg) else np.abs(excess)
    size = aligned(at.size(constraint.expr), excess.ndim - 1)
    holds = (excess <= tolerance * (floor + size)) & (excess < np.inf)
    return holds.reshape(len(holds), -1).all(axis=1)
