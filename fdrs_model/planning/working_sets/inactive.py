"""Rows on a linear piece and columns on a corner: what the finish can leave out while they stay."""

from dataclasses import dataclass, replace

import numpy as np

from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.base import Separable
from fdrs_model.functions.box import Bounded
from fdrs_model.functions.piecewise import PiecewiseLinear, is_polyhedral
from fdrs_model.functions.quadratic import QuadForm, Square
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector, joined, spans
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection, identity
from fdrs_model.planning.working_sets.part import Part

FAR = 1e150
TALL = 4  # times the entries of its Gram matrix


def _has_pieces(term: Term) -> bool:
    coupled = term.map.explicit and not isinstance(term.map, Selection)
    return coupled and is_polyhedral(term.function) and not term.is_equality


@dataclass(frozen=True, eq=False)
class _Pieces:
    """For each row of a term, an interval on which its function is linear."""

    low: Vector
    high: Vector
    slopes: Vector

    @classmethod
    def around(cls, term: Term, x: Vector) -> "_Pieces":
        function = term.function
        assert isinstance(function, Separable)
        low, high = (np.broadcast_to(end, term.size) for end in function.interval())
        inner = function.inner if isinstance(function, Bounded) else function
        if not isinstance(inner, PiecewiseLinear):
            return cls(low, high, np.zeros(term.size))
        inside, slopes = np.clip(term.argument(x), low, high), inner.slopes[:, 0]
        for kink, beyond in zip(inner.kinks.T, inner.slopes.T[1:], strict=True):
            passed = kink <= inside
            low = np.where(passed, np.maximum(low, kink), low)
            high = np.where(passed, high, np.minimum(high, kink))
            slopes = np.where(passed, beyond, slopes)
        return cls(low, high, slopes)


def _is_tall(linear: LinearMap) -> bool:
    return linear.explicit and linear.entries() > TALL * linear.shape[1] ** 2


def _condensed(program: Program, x: Vector) -> Program:
    """Tall sums of squares as their Gram matrices. Around x, rounding there costs few digits."""
    linear, smooth = program.linear.copy(), list(program.smooth)
    for k, term in enumerate(smooth):
        if isinstance(term.function, Square) and _is_tall(term.map):
            term.map.add_adjoint(term.function.gradient(term.argument(x)), linear)
            form = QuadForm(term.map.gram(term.function.curvature()), 1.0)
            smooth[k] = Term(form, identity(x.size), -x)
    return replace(program, linear=linear, smooth=tuple(smooth))


class InactiveRows:
    """The rows of bounds and kinks, each with the piece that it is on at a start."""

    def __init__(self, program: Program, scaling: Scaling, start: Candidate) -> None:
        self._program, self._scaling = _condensed(program, start.x), scaling
        self._pieces = {
            k: _Pieces.around(term, start.x)
            for k, term in enumerate(program.proximal)
            if _has_pieces(term)
        }
        self._spans = spans([own.slopes.size for own in self._pieces.values()])
        self.essential = joined([p.low == p.high for p in self._pieces.values()]).astype(bool)

    @staticmethod
    def count(program: Program) -> int:
        return sum(term.size for term in program.proximal if _has_pieces(term))

    def margins(self, point: Candidate) -> Vector:
        """How far x can move before each leaves its piece; negative if it has."""
        found = []
        for k, own in self._pieces.items():
            rows = self._program.proximal[k].argument(point.x)
            found.append(
                np.minimum(rows - own.low, own.high - rows) * np.sqrt(self._scaling.rows[k])
            )
        return joined(found)

    def part(self, start: Candidate, chosen: Mask) -> "RowPart":
        kept = {
            k: np.flatnonzero(chosen[s]) for k, s in zip(self._pieces, self._spans, strict=True)
        }
        return RowPart(self._program, self._scaling, start, self._pieces, kept)


class RowPart:
    """The program with some rows only, the others being taken for linear."""

    def __init__(
        self,
        program: Program,
        scaling: Scaling,
        start: Candidate,
        pieces: dict[int, _Pieces],
        kept: dict[int, Indices],
    ) -> None:
        self._terms, self._pieces, self._kept = program.proximal, pieces, kept
        self._listed = [k for k in range(len(self._terms)) if k not in kept or kept[k].size]
        linear, terms = program.linear.copy(), list(program.proximal)
        for k, rows in kept.items():
            term, slopes = terms[k], pieces[k].slopes.copy()
            slopes[rows] = 0
            if slopes.any():
                term.map.add_adjoint(slopes, linear)
            if rows.size:
                terms[k] = Term(term.function.take(rows), term.map.rows(rows), term.offset[rows])
        self.program = replace(
            program, linear=linear, proximal=tuple(terms[k] for k in self._listed)
        )
        self.scaling = replace(scaling, rows=self._sliced(scaling.rows))
        self.start = Candidate(start.x, self._sliced(start.points), self._sliced(start.duals))

    def _sliced(self, values: list[Vector]) -> list[Vector]:
        return [values[k][self._kept.get(k, slice(None))] for k in self._listed]

    def whole(self, found: Candidate) -> Candidate:
        """A row that has left its piece gets the end of it, so the stopping test sees the miss."""
        points, duals = ([np.zeros(0)] * len(self._terms) for _ in range(2))
        for k, own in self._pieces.items():
            points[k] = np.clip(self._terms[k].argument(found.x), own.low, own.high)
            duals[k] = own.slopes.copy()
        for k, point, dual in zip(self._listed, found.points, found.duals, strict=True):
            if k in self._kept:
                points[k][self._kept[k]], duals[k][self._kept[k]] = point, dual
            else:
                points[k], duals[k] = point, dual
        return Candidate(found.x, points, duals, found.slack)


def _cornered_columns(program: Program) -> Mask:
    """Those whose one term of their own is made of bounds and kinks."""
    counts = np.zeros(program.size)
    for term in program.smooth + program.proximal:
        if isinstance(term.map, Selection):
            counts += term.map.touched() * (
                1 if term.selection and is_polyhedral(term.function) else 2
            )
    return counts == 1


class InactiveColumns:
    """The variables that are on a bound or a kink at a start, each with the force it can take."""

    def __init__(self, program: Program, scaling: Scaling, start: Candidate) -> None:
        self._program, self._scaling = program, scaling
        self._low, self._high = np.zeros(program.size), np.zeros(program.size)
        for term, near in zip(program.proximal, start.points, strict=True):
            if (where := term.selection) is not None and is_polyhedral(term.function):
                assert isinstance(term.function, Separable)
                ends = [term.function.subgradient(near, np.full(near.size, e)) for e in (-FAR, FAR)]
                self._low[where.key], self._high[where.key] = np.sort(ends * where.scales, axis=0)
        self.essential = ~(_cornered_columns(program) & (self._low < self._high))

    @staticmethod
    def count(program: Program) -> int:
        explicit = all(term.map.explicit for term in program.smooth + program.proximal)
        return int(_cornered_columns(program).sum()) if explicit else 0

    def margins(self, point: Candidate) -> Vector:
        """How much more force each can take before it moves; negative if it would."""
        force = -self._program.gradient(point.x)
        for term, dual in zip(self._program.proximal, point.duals, strict=True):
            if term.selection is None:
                term.map.add_adjoint(-dual, force)
        return np.minimum(force - self._low, self._high - force) * np.sqrt(self._scaling.columns)

    def part(self, start: Candidate, chosen: Mask) -> Part:
        return Part(self._program, self._scaling, start, np.flatnonzero(chosen))
