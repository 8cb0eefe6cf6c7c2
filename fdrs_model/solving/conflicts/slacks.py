"""Each kind of constraint, with room that a new variable gives it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, ExpCone, Inequality, NonNeg, NonPos, Zero

from fdrs_model.solving.conflicts import rows

# For constraints that more room can only help. It is a scalar, or has the shape of their rows.
WIDENED: dict[type, Callable[[Any, Any], Any]] = {
    Inequality: lambda c, room: c.args[0] <= c.args[1] + room,
    NonPos: lambda c, room: c.expr <= room,
    NonNeg: lambda c, room: c.expr >= -room,
    SOC: lambda c, room: SOC(c.args[0] + room, c.args[1], c.axis),
    ExpCone: lambda c, room: ExpCone(c.args[0], c.args[1], c.args[2] + room),
    PSD: lambda c, room: c.expr + room * np.broadcast_to(np.eye(c.shape[-1]), c.shape) >> 0,
}
# For the others: the argument that moves, either way.
MOVED: dict[type, int] = {Equality: 0, Zero: 0, cp.FiniteSet: 0, cp.PowCone3D: 2, cp.PowConeND: 1}


@dataclass(frozen=True, eq=False)
class Slackened:
    constraint: Any
    slack: Any
    total: Any  # of the slack's magnitudes; in a geometric program, their product


def slackened(constraint: Any, gp: bool) -> Slackened | None:
    """With a slack for each row. None for a kind that has no units to relax it in."""
    kind, shape = type(constraint), rows.layout(constraint)
    if gp:
        return _scaled(constraint, cp.Variable(shape, pos=True))
    if kind in WIDENED:
        room = cp.Variable(shape, nonneg=True)
        return Slackened(WIDENED[kind](constraint, room), room, cp.sum(room))
    if kind not in MOVED:
        return None
    args, k = list(constraint.args), MOVED[kind]
    moved = constraint.expr if kind is Equality else args[k]
    shift = cp.Variable(moved.shape, complex=moved.is_complex())
    args[k] = args[k] - shift
    if kind is cp.FiniteSet:
        shifted = cp.FiniteSet(args[0], constraint.vec)
    else:
        shifted = Equality(*args) if kind is Equality else constraint.copy(args)
    return Slackened(shifted, shift, cp.sum(cp.abs(shift)))


def _scaled(constraint: Any, factor: Any) -> Slackened | None:
    """A geometric program allows no sum on the larger side, so that is multiplied."""
    if type(constraint) not in (Inequality, Equality):
        return None
    left, right = constraint.args
    is_equality = type(constraint) is Equality
    size = cp.maximum(factor, 1 / factor if is_equality else 1.0)
    scaled = type(constraint)(left, cp.multiply(right, factor))
    return Slackened(scaled, factor, cp.prod(size) if size.shape else size)


def within(constraint: Any, room: Any) -> list[Any]:
    """Constraints, with its rows, that let each row miss by one scalar."""
    kind = type(constraint)
    if kind in (Equality, Zero):
        return [constraint.expr <= room, constraint.expr >= -room]
    return [WIDENED[kind](constraint, room) if kind in WIDENED else constraint]
