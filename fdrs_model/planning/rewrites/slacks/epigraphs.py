"""Slacks that inequalities push up and the objective pushes down, as in −t ≤ r ≤ t.

At a solution such a slack equals the largest of its lower bounds, so its cost is a piecewise-linear
function, or a squared hinge, of one expression.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.piecewise import PiecewiseLinear, upper_envelope
from fdrs_model.functions.quadratic import Huber, Square
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Matrix, Vector
from fdrs_model.planning.model import Answer, Model, Restore
from fdrs_model.planning.rewrites.probes import probes_for
from fdrs_model.planning.rewrites.removal import Removal
from fdrs_model.planning.rewrites.row_merging import Bounds, own_rows
from fdrs_model.planning.rewrites.slacks.uses import Cells, Uses
from fdrs_model.planning.rewrites.variable_merging import sources_of

PARALLEL = 1e-12  # of two rows' images of random vectors, relative to their size


@dataclass(frozen=True, eq=False)
class _Side:
    """One row for each slack: sign · slack ≥ slope · (the rest of the row − end)."""

    term: Term
    rows: Indices
    slope: Vector
    end: Vector


@dataclass(frozen=True, eq=False)
class _Block:
    """Slacks with sign · slack = the largest of slopes · r + intercepts, for r the first side's
    rest less its end. The lines are those of the sides, and then the slack's own bound."""

    columns: Indices
    sides: list[_Side]
    slopes: Matrix
    intercepts: Matrix


class Epigraphs:
    def __init__(self, uses: Uses) -> None:
        self.uses, self.model = uses, uses.model
        size = self.model.size
        squares = [
            t
            for t in uses.plain
            if isinstance(t.function, Square) and not t.offset.any() and not t.role
        ]
        self._boxes = [
            t for t in uses.plain if isinstance(t.function, Box) and own_rows(t).scales.all()
        ]
        self._ridge = sum(
            (t.map.squares_adjoint(t.function.curvature()) for t in squares), np.zeros(size)
        )
        others = [term for term in uses.plain if term not in squares + self._boxes]
        others += [term for term in uses.constraints if term.is_equality]
        self.wanted = (
            uses.loose & ~uses.touched_by(others) & ((self.model.linear != 0) != (self._ridge > 0))
        )
        self.removed = np.zeros(size, dtype=bool)
        self._blocks: list[_Block] = []

    def find(self) -> Mask:
        uses, size = self.uses, self.model.size
        cells = uses.cells(self.wanted)
        if not cells.columns.size:
            return self.removed
        self._bounds = Bounds([own_rows(t) for t in self._boxes], size)
        starts = np.cumsum([0, *(term.size for term in uses.constraints)])
        boxes = [term.function for term in uses.constraints if isinstance(term.function, Box)]
        ends = zip(*(box.interval() for box in boxes), strict=True)
        lower, upper = (np.concatenate(end)[starts[cells.owners] + cells.rows] for end in ends)
        signs = np.where(np.isfinite(upper), -1.0, 1.0) * np.sign(cells.values)
        self._signs = np.sign(self.model.linear)
        squared = self._ridge[cells.columns] > 0
        self._signs[cells.columns[squared]] = signs[squared]
        self._floor = np.where(self._signs > 0, self._bounds.lower, -self._bounds.upper)
        capped = np.isfinite(np.where(self._signs > 0, self._bounds.upper, self._bounds.lower))
        counts = np.bincount(cells.columns, minlength=size)
        unfit = capped | np.where(
            self._ridge > 0, (counts > 1) | (self._floor > 0), (counts == 1) & np.isinf(self._floor)
        )
        wrong = (np.isfinite(lower) == np.isfinite(upper)) | (signs != self._signs[cells.columns])
        unfit[cells.columns[wrong]] = True
        cells = uses.alone_in_their_rows(cells.take(~unfit[cells.columns]))
        self._group(cells.take(np.argsort(cells.columns, kind="stable")))
        return self.removed

    def _group(self, cells: Cells) -> None:
        """Into blocks whose slacks are of one kind, and have their rows in the same constraints."""
        _, first, counts = np.unique(cells.columns, return_index=True, return_counts=True)
        last, many = first + counts - 1, len(self.uses.constraints)
        kinds = np.where(self._ridge[cells.columns[first]] > 0, 0, counts)
        keys = (cells.owners[first] * many + cells.owners[last]) * 3 + kinds
        for key in np.unique(keys):
            own = keys == key
            sides = [self._side(cells.take(at[own])) for at in (first, last)[: max(key % 3, 1)]]
            columns = cells.columns[first[own]]
            slopes, intercepts = [sides[0].slope], [np.zeros(columns.size)]
            if len(sides) == 2:
                if (ratio := self._ratio(sides, cells.columns)) is None:
                    continue
                slopes.append(sides[1].slope * ratio)
                intercepts.append(sides[1].slope * (ratio * sides[0].end - sides[1].end))
            floor = self._floor[columns]
            if np.isfinite(floor).any():  # a slack with no bound repeats its first line
                slopes.append(np.where(np.isfinite(floor), 0.0, slopes[0]))
                intercepts.append(np.where(np.isfinite(floor), floor, 0.0))
            self._blocks.append(
                _Block(columns, sides, np.column_stack(slopes), np.column_stack(intercepts))
            )
            self.removed[columns] = True

    def _side(self, cells: Cells) -> _Side:
        term = self.uses.constraints[cells.owners[0]]
        assert isinstance(term.function, Box)
        lower, upper = (
            end[cells.rows] - term.offset[cells.rows] for end in term.function.interval()
        )
        above = np.isfinite(upper)
        return _Side(
            term,
            cells.rows,
            np.where(above, 1.0, -1.0) / np.abs(cells.values),
            np.where(above, upper, lower),
        )

    def _ratio(self, sides: list[_Side], slacks: Indices) -> Vector | None:
        """The second side's rest over the first's, if the rows are parallel."""
        lengths = np.sqrt(sum(s.term.map.squares_adjoint(np.ones(s.term.size)) for s in sides))
        probes = probes_for(lengths)
        probes[:, slacks] = 0
        a, b = (np.array([s.term.map.apply(probe)[s.rows] for probe in probes]) for s in sides)
        ratio = (a * b).sum(axis=0) / (a * a).sum(axis=0)
        return ratio if (np.abs(b - ratio * a) <= PARALLEL * np.abs(b).max(axis=0)).all() else None

    def _function(self, block: _Block) -> Function:
        ridge, cost = self._ridge[block.columns], np.abs(self.model.linear[block.columns])
        if ridge.any():
            slope = block.slopes[:, 0]
            return Huber(
                ridge * slope**2,
                np.where(slope > 0, 0.0, -np.inf),
                np.where(slope > 0, np.inf, 0.0),
            )
        shape = upper_envelope(block.slopes, block.intercepts)
        return PiecewiseLinear(shape.kinks, cost[:, None] * shape.slopes, cost * shape.level)

    def rewritten(self) -> tuple[Model, Restore]:
        model = self.model
        dropped = {term: np.zeros(term.size, dtype=bool) for term in self.uses.constraints}
        for side in (side for block in self._blocks for side in block.sides):
            dropped[side.term][side.rows] = True
        removal = Removal(model, self.removed, dropped)
        new = []
        for k, block in enumerate(self._blocks):
            first, own = (
                block.sides[0],
                [t for t in self.uses.plain if t.map.touched()[block.columns].any()],
            )
            sources = sources_of([*(side.term for side in block.sides), *own])
            new.append(
                Term(
                    self._function(block),
                    removal.rest(first.term, first.rows, str(k)),
                    -first.end,
                    sources,
                )
            )

        def restore(answer: Answer) -> Answer:
            x, duals = removal.widened(answer, model.terms)
            if answer.is_ray:
                for block, term in zip(self._blocks, new, strict=True):
                    rates = (block.slopes * term.map.apply(answer.x)[:, None]).max(axis=1)
                    rates = np.maximum(rates, 0.0) if term.function.smooth else rates
                    x[block.columns] = self._signs[block.columns] * rates
            elif not answer.certificate:
                on_bounds = np.zeros(model.size)
                for block, term in zip(self._blocks, new, strict=True):
                    self._restore(block, term, answer, x, duals, on_bounds)
                self._bounds.share(on_bounds, duals)
            return replace(answer, x=x, duals=duals)

        return Model(model.constant, model.linear[removal.kept], (*removal.terms, *new)), restore

    def _restore(
        self,
        block: _Block,
        term: Term,
        answer: Answer,
        x: Vector,
        duals: dict[Term, Vector],
        on_bounds: Vector,
    ) -> None:
        columns, argument = block.columns, term.argument(answer.x)
        heights = (block.slopes * argument[:, None] + block.intercepts).max(axis=1)
        if term.function.smooth:
            x[columns] = self._signs[columns] * np.maximum(heights, 0.0)
            duals[block.sides[0].term][block.sides[0].rows] = term.function.gradient(argument)
            return
        x[columns], cost = self._signs[columns] * heights, np.abs(self.model.linear[columns])
        shares = cost[:, None] * _mixture(block, answer.duals.get(term, np.zeros(term.size)) / cost)
        if shares.shape[1] > len(block.sides):
            bounded = np.isfinite(self._floor[columns])
            on_bounds[columns] = -self._signs[columns] * shares[:, -1] * bounded
            shares[:, 0] += shares[:, -1] * ~bounded
        for k, side in enumerate(block.sides):
            duals[side.term][side.rows] = shares[:, k] * side.slope


def _mixture(block: _Block, slope: Vector) -> Matrix:
    """The convex weights on the lines that give this slope with the highest intercept."""
    slopes = block.slopes
    slope = np.clip(slope, slopes.min(axis=1), slopes.max(axis=1))
    best, height = np.zeros(slopes.shape), np.full(slope.size, -np.inf)
    for i, j in combinations(range(slopes.shape[1]), 2):
        rise, weights = slopes[:, j] - slopes[:, i], np.zeros(slopes.shape)
        level = 1.0 * (block.intercepts[:, j] > block.intercepts[:, i])
        weights[:, j] = np.divide(slope - slopes[:, i], rise, out=level, where=rise != 0)
        weights[:, i] = 1 - weights[:, j]
        own = (weights * block.intercepts).sum(axis=1)
        better = ((slope - slopes[:, i]) * (slope - slopes[:, j]) <= 0) & (own > height)
        best[better], height[better] = weights[better], own[better]
    return best
