"""A form's numbers for many instances, each array with a row for each or one for all."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Mask, Matrix
from fdrs_model.linear.selection import Selection
from fdrs_model.parametric.form import Form, Part
from fdrs_model.parametric.rows import Rows
from fdrs_model.parametric.scaling import scaled

LARGEST, SMALLEST = 1e100, 1e-100  # numbers beyond these are left to a solve's own checks


@dataclass(frozen=True, eq=False)
class Filled:
    """Rows with the instances' numbers in them."""

    rows: Rows
    shifts: Matrix | None
    values: Matrix | None
    factors: Matrix | None = None

    @staticmethod
    def of(rows: Rows, theta: Matrix) -> "Filled":
        shifts = None if rows.shifts is None else rows.shifts.apply(theta)
        if rows.shifts is not None and shifts is not None and np.isnan(shifts).any():
            shifts = (rows.shifts.map.to_sparse() @ theta.T).T  # with no zero times infinity
        return Filled(rows, shifts, None if rows.cells is None else rows.cells.mix.apply(theta))

    @property
    def offset(self) -> Matrix:
        return self.rows.offset[None] if self.shifts is None else self.rows.offset + self.shifts

    def apply(self, x: Matrix) -> Matrix:
        image, cells = self.rows.fixed.apply(x), self.rows.cells
        return (
            image if cells is None or self.values is None else image + cells.apply(self.values, x)
        )

    def adjoint(self, y: Matrix) -> Matrix:
        total, cells = self.rows.fixed.adjoint(y), self.rows.cells
        if cells is None or self.values is None:
            return total
        return total + cells.apply(self.values, y, transposed=True)

    def squares(self, w: Matrix, transposed: bool = False) -> Matrix:
        fixed, cells = self.rows.fixed, self.rows.cells
        total = fixed.squares_adjoint(w) if transposed else fixed.squares(w)
        if cells is None or self.values is None:
            return total
        return total + cells.apply(self.values**2, w, transposed)


def moved(end: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(end), end, end - shifts)


class Numbers:
    def __init__(self, form: Form, theta: Matrix, least: float = 0.0) -> None:
        """A nonsmooth function's factors are at `least` this share of the largest."""
        self.form, self.theta, self.count = form, theta, len(theta)
        self.cost = Filled.of(form.cost, theta)
        self.filled = {part: self._filled(part, least) for part in form.parts}

    def _filled(self, part: Part, least: float) -> Filled:
        filled = Filled.of(part.rows, self.theta)
        if part.factors is None:
            return filled
        factors = np.abs(self.theta[:, part.factors])
        if least and not part.is_smooth:
            top = factors.max(axis=1, keepdims=True)
            factors = np.where(factors > 0, factors, least * np.where(top > 0, top, 1.0))
        return replace(filled, factors=factors)

    @cached_property
    def admitted(self) -> Mask:
        """The instances whose numbers are such as the form was read for."""
        sizes = np.abs(self.theta)
        odd = ~(sizes < LARGEST) | ((sizes < SMALLEST) & (sizes > 0))
        if odd.any():  # a bound may be infinite
            odd &= sizes != np.inf
            for part, own in [(None, self.cost), *self.filled.items()]:
                is_box = part is not None and isinstance(part.term.function, Box)
                for array in (None if is_box else own.shifts, own.values, own.factors):
                    odd[:, 0] |= array is not None and ~np.isfinite(array).all(axis=1)
        signed = np.flatnonzero(signs := self.form.signs)
        odd[:, signed] |= self.theta[:, signed] * signs[signed] < 0
        return np.asarray(~odd.any(axis=1))

    @cached_property
    def linear(self) -> Matrix:
        return self.cost.adjoint(np.ones((1 if self.cost.values is None else self.count, 1)))

    @cached_property
    def quadratic(self) -> tuple[Matrix, Matrix, Matrix]:
        """The program's ridge, center and constant."""
        ridge = pull = np.zeros((1, self.form.size))
        pairs = []
        for part in self.form.ridges:
            own, weight = self.filled[part], part.term.function.curvature()[None]
            weight = weight if own.factors is None else weight * own.factors
            ridge = ridge + own.squares(weight, transposed=True)
            pull = pull - own.adjoint(weight * own.offset)
            pairs.append((own, weight))
        center, constant = np.where(ridge > 0, pull / ridge, 0.0), self.cost.offset
        for own, weight in pairs:
            values = weight * (own.apply(center) + own.offset) ** 2
            constant = constant + 0.5 * values.sum(axis=1, keepdims=True)
        return ridge, center, constant

    @cached_property
    def bounds(self) -> tuple[Matrix, Matrix]:
        """Those on plain variables, which every reported point meets exactly."""
        lower, upper = (end[None] for end in self.form.bounds)
        for part in self.form.proximal:
            box, where, shifts = part.term.function, part.term.map, self.filled[part].shifts
            if shifts is None or not (isinstance(box, Box) and part.is_selection):
                continue
            assert isinstance(where, Selection)
            rows = np.flatnonzero(where.scales * ~(box.pinned & self.form.in_cones[where.indices]))
            ends = [moved(end, shifts)[:, rows] / where.scales[rows] for end in box.interval()]
            lower, upper = (np.repeat(own, self.count // len(own), 0) for own in (lower, upper))
            cells: Any = slice(None), where.indices[rows]
            np.maximum.at(lower, cells, np.minimum(*ends))
            np.minimum.at(upper, cells, np.maximum(*ends))
        return lower, upper

    def function(self, part: Part, k: int) -> Function:
        function, own = part.term.function, self.filled[part]
        if isinstance(function, Box) and own.shifts is not None:
            return Box(*(moved(end, own.shifts[k]) for end in function.interval()))
        return function if own.factors is None else scaled(function, own.factors[k])

    def functions(self, part: Part) -> Function:
        """Those of all instances, on their arguments laid end to end."""
        function, own = part.term.function, self.filled[part]
        if self.count == 1:
            return self.function(part, 0)
        if isinstance(function, Box) and own.shifts is not None:
            return Box(*(moved(end, own.shifts).ravel() for end in function.interval()))
        function = function.take(np.tile(np.arange(part.term.size // function.group), self.count))
        return function if own.factors is None else scaled(function, own.factors.ravel())

    def offset(self, part: Part) -> Matrix:
        """A box has its shifts in its ends."""
        is_box = isinstance(part.term.function, Box)
        return part.term.offset[None] if is_box else self.filled[part].offset

    def term(self, part: Part, k: int) -> Term:
        if not part.varies:
            return part.term
        values, offset = self.filled[part].values, self.offset(part)
        linear = part.term.map if values is None else part.rows.map_with(values[k])
        function = self.function(part, k)
        return replace(part.term, function=function, map=linear, offset=offset[k % len(offset)])

    def program(self, k: int) -> Program:
        arrays = self.linear, *self.quadratic, *self.bounds
        linear, ridge, center, constant, lower, upper = (own[k % len(own)].copy() for own in arrays)
        smooth = tuple(self.term(part, k) for part in self.form.smooth)
        proximal = tuple(self.term(part, k) for part in self.form.proximal)
        return Program(float(constant[0]), linear, ridge, center, smooth, proximal, lower, upper)
