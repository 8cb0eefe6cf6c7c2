"""Each term near the solution, for many instances: how its dual answers a move of its argument."""

from typing import Any, cast

import numpy as np

from fdrs_model.derivatives.jacobians.table import jacobian, slopes
from fdrs_model.derivatives.jacobians.vectors import Jacobian, LowRank
from fdrs_model.functions.base import Separable
from fdrs_model.functions.exponential import Entropy, Exp, Logistic, NegLog
from fdrs_model.functions.quadratic import Huber, QuadForm, Square
from fdrs_model.linear.arrays import TINY, Mask, Matrix
from fdrs_model.parametric.form import Part
from fdrs_model.parametric.numbers import Numbers

UNBROKEN = (Entropy, Exp, Logistic, NegLog, Square)  # their proxes have no corners
MARGIN = 1e-8  # of the point's size: a corner this near may be the very point
DOUBT = 10.0  # times a row's own residual, likewise
FEW_GROUPS = 6
NEARLY, MIDDLE = 1e-3, 0.2  # how near to 0 and 1 a diagonal may be, with few groups and with many
JUMP = 0.02  # a change of the Jacobian within that margin, from which there is a corner


def is_bent(part: Part) -> bool:
    """Whether it enters by its Hessian, with no dual to solve for."""
    return part.is_smooth and isinstance(part.term.function, Separable | QuadForm)


def noise(shape: tuple[int, ...]) -> Matrix:
    """The same for each instance, so that none depends on its place in a batch."""
    return np.broadcast_to(np.random.default_rng(0).standard_normal(shape[1]), shape)


class Near:
    def __init__(self, numbers: Numbers, part: Part, x: Matrix, units: Matrix) -> None:
        self.part, self.rows = part, numbers.filled[part]
        self.argument = self.rows.apply(x) + numbers.offset(part)
        self.shape, self.group = self.argument.shape, part.term.function.group
        squares = self.rows.squares(units)
        if self.group > 1:
            squares = self.by_group(squares).repeat(self.group, axis=1) / self.group
        self.lengths = np.sqrt(np.where(squares > 0, squares, 1.0))  # in the variables' units

    def by_group(self, rows: Matrix) -> Matrix:
        return rows.reshape(len(rows), -1, self.group).sum(axis=2) if self.group > 1 else rows

    def by_row(self, groups: Matrix) -> Matrix:
        return groups.repeat(self.group, axis=1)


class Bent(Near):
    """A smooth term. `slope` is its gradient at a weight of one."""

    def __init__(self, numbers: Numbers, part: Part, x: Matrix, units: Matrix) -> None:
        super().__init__(numbers, part, x, units)
        self._function = cast(Any, part.term.function)
        self._factors: Any = 1.0 if self.rows.factors is None else self.rows.factors
        self.is_form = isinstance(part.term.function, QuadForm)
        if self.is_form:
            self.slope, self.stiffness = self._times_form(self.argument), self._function.diagonal
        else:  # these formulas go entry by entry, and so hold for stacks
            self.slope = self._function.gradient(self.argument)
            self.stiffness = self._function.hessian(self.argument)
        self.stiffness = self._factors * np.atleast_2d(self.stiffness)  # the Hessian's diagonal
        self.dual = self._factors * self.slope

    def _times_form(self, rows: Matrix) -> Matrix:
        return self._function.scale * (self._function.matrix @ rows.T).T

    def response(self, move: Matrix) -> Matrix:
        return self._factors * self._times_form(move) if self.is_form else self.stiffness * move

    def settle(self, size: Matrix, side: int) -> Mask:
        """Take the Hessian from one `side` of any corner, and say which instances are at one."""
        if not isinstance(self._function, Huber):
            return np.zeros(len(size), dtype=bool)
        shake = MARGIN * size * self.lengths * np.sign(noise(self.shape))
        sides = {way: self._function.hessian(self.argument + way * shake) for way in (1, -1)}
        self.stiffness = self._factors * sides[side] if side else self.stiffness
        return (sides[1] != sides[-1]).any(axis=1)


class Linked(Near):
    """A term whose point and dual move by the Jacobian J of its prox at v = point + step · dual.

    In units of `lengths`, a move dv makes the point move by J dv, and the dual by (I − J) dv.
    """

    def __init__(
        self, numbers: Numbers, part: Part, x: Matrix, units: Matrix, pair: tuple[Matrix, ...]
    ) -> None:
        """`pair` has the point and the dual. A smooth term needs none."""
        super().__init__(numbers, part, x, units)
        self._function = numbers.functions(part)
        self.point, self.dual = pair or (self.argument, self._gradient())
        self.diagonal: Matrix  # of J, or one that is like it
        self._product: Jacobian | None = None

    def _gradient(self) -> Matrix:
        return self._function.gradient(self.argument.ravel()).reshape(self.shape)

    def times(self, move: Matrix) -> Matrix:
        if self._product is None:
            return self.diagonal * move
        return self._product(move.ravel()).reshape(self.shape)

    def _like(self, product: Jacobian, probe: Matrix) -> Matrix:
        """A diagonal near J. GMRES takes a step for each term of rank one that it leaves out."""
        if isinstance(product, LowRank) and self.shape[1] <= FEW_GROUPS * self.group:
            mixed = sum(c * u for c, u in product.outer) != 0
            inside = np.clip(product.diagonal, NEARLY, 1 - NEARLY)
            return np.where(mixed, inside, 1.0 * product.diagonal).reshape(self.shape)
        share = self.by_group(probe * self.times(probe)) / (self.by_group(probe**2) + TINY)
        is_whole = (share < MARGIN) | (share > 1 - MARGIN)
        return self.by_row(np.where(is_whole, share, np.clip(share, MIDDLE, 1 - MIDDLE)))

    def settle(self, size: Matrix, level: Matrix, side: int) -> Mask:
        """Take J from one `side` of any corner, and say which instances are at one."""
        function, step = self._function, (self.lengths**2 / level).ravel()
        v = self.point.ravel() + step * self.dual.ravel()
        p = function.prox(v, step)
        self.point, self.dual = p.reshape(self.shape), ((v - p) / step).reshape(self.shape)
        if self.part.term.is_equality:
            self.diagonal = np.zeros(self.shape)
            return np.zeros(len(size), dtype=bool)
        if isinstance(function, UNBROKEN):
            self.diagonal = slopes(function, v, p, step).reshape(self.shape)
            return np.zeros(len(size), dtype=bool)
        residual = np.abs(self.point - self.argument)
        residual = self.by_row(self.by_group(residual)) / self.group
        probe = noise(self.shape)
        shake = ((MARGIN * size * self.lengths + DOUBT * residual) * np.sign(probe)).ravel()
        sides = {way: jacobian(function, v + way * shake, step) for way in (1, -1)}
        product = sides[side] if side else jacobian(function, v, step, p)
        if isinstance(function, Separable):
            probe = np.ones(self.shape)
            self.diagonal = product(probe.ravel()).reshape(self.shape)
        else:
            self._product = product
            self.diagonal = self._like(product, probe)
        jump = sides[1](probe.ravel()) - sides[-1](probe.ravel())
        return (np.abs(jump).reshape(self.shape) > JUMP).any(axis=1)
