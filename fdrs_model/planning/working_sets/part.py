"""A program in some of its variables."""

from dataclasses import replace

import numpy as np

from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.base import Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse


class Part:
    """The program in some of its variables, the others being where a point has them."""

    def __init__(
        self, program: Program, scaling: Scaling, point: Candidate, columns: Indices
    ) -> None:
        self._point, self._columns = point, columns
        self._functions = [term.function for term in program.proximal]
        self._fixed = point.x.copy()
        self._fixed[columns] = 0
        self._linear = program.linear[columns]
        smooth = [
            (k, part) for k, term in enumerate(program.smooth) if (part := self._smooth(term))
        ]
        self._kept: list[tuple[int, Indices]] = []
        proximal = [
            part for k, term in enumerate(program.proximal) if (part := self._proximal(k, term))
        ]
        self.program = Program(
            0.0,
            self._linear,
            program.ridge[columns],
            program.center[columns],
            tuple(part for _, part in smooth),
            tuple(proximal),
            program.lower[columns],
            program.upper[columns],
        )
        self.scaling = Scaling(
            scaling.columns[columns],
            [scaling.rows[k][rows] for k, rows in self._kept],
            [scaling.curvatures[k][columns] for k, _ in smooth],
            scaling.coupled_curvature[columns],
        )
        points = [point.points[k][rows] for k, rows in self._kept]
        duals = [point.duals[k][rows] for k, rows in self._kept]
        self.start = Candidate(point.x[columns], points, duals)

    def _narrowed(self, term: Term) -> LinearMap:
        columns = self._columns
        return term.map.remember(
            "working set", columns.tobytes(), lambda: term.map.columns(columns)
        )

    def _sliced(self, term: Term) -> Term:
        offset = term.argument(self._fixed) if self._fixed.any() else term.offset
        linear = self._narrowed(term)
        if isinstance(linear, Selection) and not isinstance(term.map, Selection):
            linear = Sparse(linear.to_sparse())  # a Program lists its selections first
        return replace(term, map=linear, offset=offset)

    def _smooth(self, term: Term) -> Term | None:
        function = term.function
        if not isinstance(function, QuadForm):
            return self._sliced(term)
        where = term.map.columns(self._columns)
        assert isinstance(where, Selection)
        rows = np.flatnonzero(where.scales)
        if not rows.size:
            return None
        key = self._columns.tobytes(), function
        restricted = term.map.remember("working form", key, lambda: function.restricted(rows))
        held = term.argument(self._fixed)
        if held.any():
            self._linear = self._linear + where.adjoint(function.gradient(held))
        return Term(restricted, where.rows(rows), np.zeros(rows.size))

    def _proximal(self, k: int, term: Term) -> Term | None:
        if term.selection is None:
            self._kept.append((k, np.arange(term.size)))
            return self._sliced(term)
        where, group = term.selection.columns(self._columns), term.function.group
        rows = np.flatnonzero(where.scales)
        if not rows.size:
            return None
        self._kept.append((k, rows))
        return Term(term.function.take(rows[::group] // group), where.rows(rows), term.offset[rows])

    def whole(self, found: Candidate) -> Candidate:
        """The duals of what was held are made exact, so the slack is that of the part alone."""
        point = self._point
        x, points = point.x.copy(), [near.copy() for near in point.points]
        duals = [
            f.subgradient(near, y) if isinstance(f, Separable) and is_polyhedral(f) else y.copy()
            for f, near, y in zip(self._functions, points, point.duals, strict=True)
        ]
        x[self._columns] = found.x
        for j, (k, rows) in enumerate(self._kept):
            points[k][rows], duals[k][rows] = found.points[j], found.duals[j]
        return Candidate(x, points, duals, found.slack)
