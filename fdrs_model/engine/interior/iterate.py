"""An interior point: x, and every term's barrier on its rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdrs_model.engine.interior.barriers.base import Barrier, Start
from fdrs_model.engine.interior.barriers.corners import Corners, edges_of
from fdrs_model.engine.interior.barriers.rotated import RotatedCone
from fdrs_model.engine.interior.chains import room_for_states
from fdrs_model.engine.interior.layout import Layout
from fdrs_model.engine.interior.systems.newton import Newton
from fdrs_model.engine.program import Candidate
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.box import Bounded
from fdrs_model.functions.spectral import NegLogDet, PSDCone
from fdrs_model.linear.arrays import Indices, Vector, as_slice, geometric_mean, joined, rms

INSIDE = 0.3  # of its own size, which a start is taken to be from the solution


class Iterate:
    """`sizes` are those of x and of the duals at the start, in the units of the equilibration."""

    def __init__(self, layout: Layout, newton: Newton, scaling: Scaling, start: Candidate) -> None:
        self.layout, self.map, self.x = layout, newton.rows, start.x
        self.lengths = np.sqrt(scaling.columns)
        guess = self._guess(scaling, start)
        self.barriers: list[tuple[slice | Indices, Barrier]] = []
        for slot in layout.slots:
            if slot.kind is not None:
                function = slot.term.function
                function = function.inner if isinstance(function, Bounded) else function
                self.barriers.append((slot.span, slot.kind.build(function, guess.on(slot.span))))
        if corners := [slot for slot in layout.slots if slot.kind is None]:
            key = as_slice(joined([np.arange(s.span.start, s.span.stop) for s in corners]))
            edges = edges_of([(slot.term.function, slot.term.size) for slot in corners])
            # First, as their exact step shortens the search along a curved boundary.
            self.barriers.insert(0, (key, Corners(edges, guess.on(key))))
        self._reads_rows = any(barrier.reads_rows for _, barrier in self.barriers)
        self.degree = sum(barrier.degree for _, barrier in self.barriers)

    def _guess(self, scaling: Scaling, start: Candidate) -> Start:
        layout, rows = self.layout, self.rows()
        points, duals, lengths = rows.copy(), np.empty(layout.size), np.empty(layout.size)
        for slot in layout.slots:
            k, span, term = slot.index, slot.span, slot.term
            if k < len(start.points):
                points[span], duals[span] = start.points[k], start.duals[k]
                lengths[span] = scaling.rows[k] ** -0.5
            else:
                duals[span] = term.function.gradient(rows[span])
                lengths[span] = np.sqrt(term.map.squares(scaling.columns))
        self.row_lengths = lengths = np.where(lengths > 0, lengths, geometric_mean(lengths))
        primal = max(rms(self.x / self.lengths), rms((rows - points) / lengths))
        dual = max(rms(duals * lengths), rms(layout.gradient(self.x) * self.lengths))
        self.sizes = primal, dual = (
            INSIDE * room_for_states(layout.program) * (primal or 1 / rms(self.lengths)),
            INSIDE * (dual or rms(self.lengths)),
        )
        reach = primal * lengths
        for slot in layout.grouped:
            own, fixed = primal * np.sqrt(slot.term.map.squares(scaling.columns)), slot.term.offset
            if not isinstance(slot.term.function, PSDCone | NegLogDet | RotatedCone):
                own = (own > 0) * reach[slot.span]  # its entries share one unit
            own = np.where(own > 0, own, np.abs(fixed))
            reach[slot.span] = np.where(own > 0, own, reach[slot.span])
        return Start(rows, points, duals, reach, primal * dual)

    def rows(self) -> Vector:
        return self.map.apply(self.x) + self.layout.offset

    def gathered(self, part: Callable[[Barrier], Vector]) -> Vector:
        if len(self.barriers) == 1:
            return part(self.barriers[0][1])
        values = np.empty(self.layout.size)
        for key, barrier in self.barriers:
            values[key] = part(barrier)
        return values

    def total(self, part: Callable[[Barrier], float]) -> float:
        return sum(part(barrier) for _, barrier in self.barriers)

    def weigh(self, regularization: Vector) -> tuple[Vector, list[Any]]:
        """The rows' diagonal weights, and the groups'."""
        rows, weights, grouped = self.rows(), np.zeros(self.layout.size), []
        for key, barrier in self.barriers:
            if isinstance(own := barrier.weigh(rows[key], regularization[key]), np.ndarray):
                weights[key] = own
            else:
                grouped.append(own)
        return weights, grouped

    def follow(self, dx: Vector, dy: Vector) -> None:
        self.dx, self.dy = dx, dy
        dr = self.map.apply(dx) if self._reads_rows else dy
        for key, barrier in self.barriers:
            barrier.follow(dr[key], dy[key])

    def longest(self, most: float) -> float:
        for _, barrier in self.barriers:
            most = min(barrier.longest(most), most)
        return most

    def move(self, length: float) -> None:
        self.x = self.x + length * self.dx
        for _, barrier in self.barriers:
            barrier.move(length)

    def candidate(self) -> Candidate:
        layout, count = self.layout, len(self.layout.program.proximal)
        rows, duals, slack = self.rows(), np.empty(layout.size), 0.0
        for key, barrier in self.barriers:
            near, duals[key], gap = barrier.graph(rows[key])
            rows[key], slack = barrier.snapped(near), slack + gap
        points, totals = [np.zeros(0)] * count, [np.zeros(0)] * count
        for slot in layout.slots:
            k, own = slot.index, rows[slot.span]
            if k < count and not totals[k].size:
                points[k], totals[k] = own, duals[slot.span]
            elif k < count:  # the box of a smooth function
                lower, upper = slot.term.function.interval()  # type: ignore[attr-defined]
                at_bound = (own == lower) | (own == upper)
                points[k] = np.clip(np.where(at_bound, own, points[k]), lower, upper)
                totals[k] = totals[k] + duals[slot.span]
        return Candidate(self.x, points, totals, slack)
