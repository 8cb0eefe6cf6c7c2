"""The optimality conditions of many instances, linearized at their solutions.

The unknowns are the moves of x and of the linked terms' duals, and the equations are

    H dx + Bᵀdy = force        (I − J) B dx − J step dy = miss

Both are kept in the program's natural units. The lifted route's factor, with a weight for each row
from J, is nearly their inverse, and GMRES makes up the difference. So no damping biases a result.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fdrs_model.derivatives.krylov import gmres
from fdrs_model.derivatives.systems import Solve, Systems
from fdrs_model.derivatives.terms import Bent, Linked, is_bent, noise
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.linear.arrays import TINY, Mask, Matrix, Vector, spans
from fdrs_model.parametric.form import Form, Part
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.solutions import Solutions
from fdrs_model.parametric.stacks import lengths, side_by_side

DAMPING, STIFFEST, SOFTEST = 1e-7, 1e7, 1e-12  # in the factor alone
PRECISION = 1e-8  # of a residual, beside its right-hand side
ACCEPTED = 1e-6  # and what will do where rounding allows no less
NEWTON_PRODUCTS = 30  # for a step, which need not be exact
NULL = 1e-4  # the share of a random vector that a solve must miss, for the system to be singular


def systems_of(form: Form) -> Systems:
    linked, bent = _divided(form)
    rows = [part for part in bent if not isinstance(part.term.function, QuadForm)]
    return Systems(form, linked + rows)


def _divided(form: Form) -> tuple[list[Part], list[Part]]:
    return [p for p in form.parts if not is_bent(p)], [p for p in form.parts if is_bent(p)]


def _rms(rows: Matrix) -> Matrix:
    """Of the entries that are not zero."""
    counts = np.maximum(np.count_nonzero(rows, axis=1), 1)
    return (lengths(rows) / np.sqrt(counts))[:, None]


class Conditions:
    def __init__(self, numbers: Numbers, found: Solutions, systems: Systems, side: int = 0) -> None:
        """At a corner, J is taken from this `side` of it, or with none, from the point itself."""
        form, x, units, count = numbers.form, found.x, found.units, numbers.count
        self.numbers, self.x, self.roots = numbers, x, np.sqrt(units)
        linked, bent = _divided(form)
        held = zip(form.proximal, form.spans, strict=True)
        pairs = {part: (found.points[:, span], found.duals[:, span]) for part, span in held}
        self.linked = [Linked(numbers, part, x, units, pairs.get(part, ())) for part in linked]
        self.bent = [Bent(numbers, part, x, units) for part in bent]
        self.spans = spans([form.size, *(part.term.size for part in linked)])[1:]
        self.lengths = side_by_side([own.lengths for own in self.linked], count)
        size, self.level = self._sizes()
        self._size, self._systems = size[:, 0], systems
        self.units = np.hstack([self.roots, self.level / self.lengths])  # of the unknowns
        corners = [own.settle(size, self.level, side) for own in self.linked]
        corners += [own.settle(size, side) for own in self.bent]
        self.at_corner: Mask = np.any([np.zeros(count, dtype=bool), *corners], axis=0)

    def _sizes(self) -> tuple[Matrix, Matrix]:
        """That of x, and the ratio of forces to it."""
        size, count = _rms(self.x / self.roots), len(self.x)
        size = np.where(size > 0, size, 1.0)
        duals = side_by_side([own.dual for own in self.linked], count) * self.lengths
        force = np.maximum(_rms(duals), _rms(self.numbers.linear * self.roots))
        bends = sum((own.stiffness * own.lengths**2).sum(axis=1) for own in self.bent)
        bends = np.reshape(bends / self.x.shape[1], (-1, 1))
        # Beside a curvature, a point that is all but zero is no measure of a move.
        size = np.where(bends > 0, np.maximum(size, ACCEPTED * force / (bends + TINY)), size)
        level = np.maximum(force / size, bends)
        return size, np.where(level > 0, level, 1.0)

    @cached_property
    def _factor(self) -> tuple[Solve, Matrix, Matrix]:
        """With the rows' targets for each unit that they miss, and room for all targets."""
        count = len(self.x)
        slopes = side_by_side([own.diagonal for own in self.linked], count)
        stiffness = np.clip((1 - slopes) / np.maximum(slopes, 1 / STIFFEST), SOFTEST, STIFFEST)
        targets = self.lengths * (1 + 1 / stiffness)
        weights = [stiffness * self.level / self.lengths**2]
        weights += [own.stiffness for own in self.bent if not own.is_form]
        joint = side_by_side(weights, count)
        solve = self._systems.factorized(self.numbers, DAMPING * self.level / self.roots**2, joint)
        return solve, targets, np.zeros(joint.shape)

    def _inverse(self, residual: Matrix) -> Matrix:
        width, height = self.x.shape[1], self.lengths.shape[1]
        solve, targets, room = self._factor
        np.multiply(residual[:, width:], targets, out=room[:, :height])
        dx, dy = solve(residual[:, :width] * self.level / self.roots, room)
        return np.hstack([dx, dy[:, :height]]) / self.units

    def product(self, z: Matrix) -> Matrix:
        moves, width, found = z * self.units, self.x.shape[1], np.empty(z.shape)
        dx, force = moves[:, :width], np.zeros(self.x.shape)
        for bent in self.bent:
            force += bent.rows.adjoint(bent.response(bent.rows.apply(dx)))
        for own, span in zip(self.linked, self.spans, strict=True):
            force += own.rows.adjoint(moves[:, span])
            move = own.rows.apply(dx) / own.lengths
            found[:, span] = move - own.times(move + z[:, span])
        found[:, :width] = force * self.roots / self.level
        return found

    @cached_property
    def _residual(self) -> Matrix:
        terms: list[Bent | Linked] = [*self.linked, *self.bent]
        force = sum((own.rows.adjoint(own.dual) for own in terms), self.numbers.linear)
        misses = [(own.argument - own.point) / own.lengths for own in self.linked]
        return np.hstack([force * self.roots / self.level, *misses])

    @cached_property
    def error(self) -> Vector:
        """How far the conditions themselves are from holding, beside the size of x."""
        return np.nan_to_num(np.abs(self._residual).max(axis=1) / self._size, nan=np.inf)

    def stepped(self, found: Solutions) -> Solutions:
        """After a semismooth Newton step, which is exact if it keeps to the same piece."""
        rhs, width = -self._residual, self.x.shape[1]
        for own, span in zip(self.linked, self.spans, strict=True):
            rhs[:, span] -= own.times(rhs[:, span])
        goal = ACCEPTED * lengths(rhs)
        moves = gmres(self.product, self._inverse, rhs, goal, NEWTON_PRODUCTS)[0] * self.units
        dx, count = moves[:, :width], len(self.numbers.form.proximal)
        pairs = list(zip(self.linked, self.spans, strict=True))[:count]
        points = side_by_side([own.argument + own.rows.apply(dx) for own, _ in pairs], len(dx))
        duals = side_by_side([own.dual + moves[:, span] for own, span in pairs], len(dx))
        return replace(found, x=self.x + dx, points=points, duals=duals)

    def null(self) -> tuple[Matrix, Matrix]:
        """A random vector, and its part along which nothing changes: zero unless singular."""
        probe = part = noise(self.units.shape)
        for goal in (10 * PRECISION, PRECISION / 10):  # what is left may be only ill-conditioned
            size = lengths(part)
            part = part - gmres(self.product, self._inverse, self.product(part), goal * size)[0]
            part *= (lengths(part) > NULL * size / np.sqrt(probe.shape[1]))[:, None]
            if not part.any():
                break
        return probe, part

    def solve(self, rhs: Matrix, singular: Mask) -> tuple[Matrix, Mask, Mask]:
        """The least solution. Also where there is none, so that the nearest right-hand side with
        one was taken, and where the iteration fell short."""
        size, outside = lengths(rhs), np.zeros(len(rhs), dtype=bool)
        if singular.any():

            def both(u: Matrix) -> Matrix:
                return self.product(self._inverse(u))

            image = both(rhs) * singular[:, None]
            nearest = gmres(both, np.array, image, 0.01 * ACCEPTED * size)[0]
            outside = singular & (lengths(nearest - rhs) > 10 * ACCEPTED * size)
            rhs = np.where(singular[:, None], nearest, rhs)  # even rounding would be blown up
        goal = np.where(singular, 0.1 * ACCEPTED, PRECISION) * size
        z, residual = gmres(self.product, self._inverse, rhs, goal)
        return z, outside, ~(lengths(residual) <= 20 * ACCEPTED * size)
