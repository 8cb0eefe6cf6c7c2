"""`FiniteSet`, by integer variables that pick each entry's member."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.pieces import Affine, Entries
from fdrs_model.canon.affine.walk import Fragment, Reader
from fdrs_model.canon.expressions.constants import require_finite
from fdrs_model.canon.expressions.evaluation import flat
from fdrs_model.linear.arrays import Indices, Mask, Vector, is_uniform


@dataclass(frozen=True, eq=False)
class Choice:
    expression: Affine
    members: Vector  # ascending
    columns: Indices  # for each entry: its count of steps, or a binary variable for each step

    def nearest(self, x: Vector) -> Indices:
        own = self.expression
        values = assemble(own.pieces, own.size, x.size).apply(x) + own.offset
        return ((self.members[1:] + self.members[:-1]) / 2).searchsorted(values)


def finite_set(reader: Reader, constraint: Any) -> None:
    """Each entry takes some of the steps between the members, in order. A branch on one step then
    splits the set into its lower and its upper members."""
    expression, members = (
        reader.affine(constraint.args[0]),
        flat(reader.data.value(constraint.args[1])),
    )
    require_finite(members)
    members, size = np.unique(members), expression.size
    if not (members.size and size):
        reader.bound(Affine((), np.ones(size)), -np.inf, 0.0)
        return
    steps = np.diff(members)
    if not steps.size:
        reader.equate(expression.shifted(-members[0]))
        return
    count = 1 if is_uniform(steps) else steps.size
    taken = reader.affine(cp.Variable(size * count, integer=True))
    reader.bound(taken, 0.0, steps.size / count)
    columns = taken.pieces[0].outermost.columns.reshape(size, count)
    if count > 1:
        places = np.arange(size * count).reshape(size, count)
        later, earlier = taken.take(places[:, 1:].ravel()), taken.take(places[:, :-1].ravel())
        reader.bound(later - earlier, -np.inf, 0.0)
    climb = Entries(np.arange(size).repeat(count), columns.ravel(), np.tile(steps[:count], size))
    reader.equate(expression - Affine((climb,), np.full(size, members[0])))
    reader.fragment.choices.append(Choice(expression, members, columns))


def choose_members(fragments: Iterable[Fragment], x: Vector) -> None:
    """Set the added columns of a start to the members that are nearest to the user's values."""
    for choice in (choice for fragment in fragments for choice in fragment.choices):
        places, count = choice.nearest(x)[:, None], choice.columns.shape[1]
        x[choice.columns] = places if count == 1 else places > np.arange(count)


def on_sets(fragments: Iterable[Fragment], x: Vector) -> tuple[Vector, Mask]:
    """x with each plain variable exactly on its member, which a sum of steps misses by rounding,
    and which those variables are."""
    x, is_placed = x.copy(), np.zeros(x.size, dtype=bool)
    for choice in (choice for fragment in fragments for choice in fragment.choices):
        own = choice.expression
        if own.is_plain and (entries := own.pieces[0].outermost).values.all():
            x[entries.columns] = (choice.members[choice.nearest(x)] - own.offset) / entries.values
            is_placed[entries.columns] = True
    return x, is_placed
