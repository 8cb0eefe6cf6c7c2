"""A Program in which every function has a barrier, and the way to it and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.interior.expansion import Expansion, Rule
from fdrs_model.engine.interior.lines import DENSE_CELLS, Line, as_sparse
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.functions.second_order import SecondOrderCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, unit_vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Product, Sum, parts_of, widened
from fdrs_model.linear.precision import ROUNDING
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse

Prox = Callable[[int, Vector, Vector], Vector]  # of the term with this index


@dataclass(frozen=True, eq=False)
class _Piece:
    index: int  # of its term in the expanded program
    rows: Line  # how it reads the original term's rows


class Expanded:
    def __init__(
        self,
        original: Program,
        rules: list[Rule | None],
        scaling: Scaling | None,
        prox: Prox | None = None,
    ) -> None:
        """`rules` has one for each proximal term that is to be expanded. If any is, the way
        back needs the original's `units`."""
        self._scaling = scaling
        self._prox = prox or _prox_of(original)
        self.original = self.program = original
        self._pieces: dict[int, list[_Piece]] = {}
        self._kept = {k: k for k in range(len(original.proximal))}
        pairs = enumerate(zip(original.proximal, rules, strict=True))
        if built := {k: rule(term.function, term.size) for k, (term, rule) in pairs if rule}:
            self._expand(built)

    def _expand(self, built: dict[int, Expansion]) -> None:
        old, at = self.original, self.original.size
        width = at + sum(own.width - own.height for own in built.values())
        terms: list[Term] = []
        linear = _padded(old.linear, width)
        for k, term in enumerate(old.proximal):
            wide = widened(term.map, width)
            if k not in built:
                self._kept[k] = len(terms)
                terms.append(replace(term, map=wide))
                continue
            own, self._pieces[k] = built[k], []
            added = Selection(at + np.arange(own.width - own.height), None, width)
            linear[added.key], at = own.costs[own.height : -1], at + added.shape[0]
            for function, line in own.pieces:
                rows, rest = line[:, : own.height], line[:, own.height : -1]
                offset = rows @ term.offset + line @ unit_vector(own.width + 1, -1)
                self._pieces[k].append(_Piece(len(terms), rows))
                terms.append(Term(function, _composed(rows, wide, rest, added), offset))
        free = np.full(width, np.inf)
        smooth = tuple(replace(term, map=widened(term.map, width)) for term in old.smooth)
        ridge, center = _padded(old.ridge, width), _padded(old.center, width)
        self.program = Program(
            old.constant, linear, ridge, center, smooth, tuple(terms), -free, free
        )

    def inward(self, point: Candidate, prox: Prox | None = None) -> Candidate:
        """Added variables start at zero. `prox` is for the expanded program's terms."""
        if self.program is self.original:
            return point
        x = _padded(point.x, self.program.size)
        found = projected(self.program, x, prox)
        for k, index in self._kept.items():
            if k not in self._pieces:
                found.points[index], found.duals[index] = point.points[k], point.duals[k]
        return found

    def duals(self, duals: list[Vector]) -> list[Vector]:
        return [
            reduce(np.add, (duals[piece.index] @ piece.rows for piece in self._pieces[k]))
            if k in self._pieces
            else duals[index]
            for k, index in self._kept.items()
        ]

    def outward(self, point: Candidate) -> Candidate:
        """An expanded term's dual is made valid for the function itself, with its exact gap."""
        if self.program is self.original:
            return point
        scaling = self._scaling
        assert scaling is not None
        x, duals, slack = point.x[: self.original.size], self.duals(point.duals), point.slack
        points = [point.points[index] for index in self._kept.values()]
        for k in self._pieces:
            term = self.original.proximal[k]
            function, points[k], steps = term.function, term.argument(x), 1 / scaling.rows[k]
            if isinstance(function, SecondOrderCone | RelativeEntropy):  # a point in the domain
                (piece,) = self._pieces[k]
                inside = point.points[piece.index] @ piece.rows
                points[k] = inside / (piece.rows**2).sum(axis=0)
            if isinstance(function, SecondOrderCone):  # only turned, so nothing is lost
                continue
            if function.indicator:
                points[k] = self._prox(k, points[k], steps)
                duals[k], most = function.support(duals[k], steps / ROUNDING)
            else:  # it is homogeneous, so its subgradients are those at zero
                duals[k] = duals[k] - self._prox(k, duals[k], np.ones(term.size))
                most = function.value(points[k])
            slack += abs(most - float(duals[k] @ points[k]))
        return Candidate(x, points, duals, slack)


def _padded(values: Vector, size: int) -> Vector:
    return np.concatenate([values, np.zeros(size - values.size)])


def _prox_of(program: Program) -> Prox:
    return lambda k, v, step: program.proximal[k].function.prox(v, step)


def projected(program: Program, x: Vector, prox: Prox | None = None) -> Candidate:
    """A start at x with no duals."""
    prox, points = prox or _prox_of(program), []
    for k, term in enumerate(program.proximal):
        stays, r = (
            term.function.smooth or isinstance(term.function, PiecewiseLinear),
            term.argument(x),
        )
        points.append(r if stays else prox(k, r, np.ones(r.size)))
    return Candidate(x, points, [np.zeros(point.size) for point in points])


def _composed(rows: Line, linear: LinearMap, rest: Line, added: Selection) -> LinearMap:
    """rows ∘ linear + rest ∘ added, which lists no entry of a large map that is not yet listed."""
    height = max(*rows.shape, added.shape[0])
    if isinstance(rows, np.ndarray) and linear.explicit and height * linear.shape[1] <= DENSE_CELLS:
        total, heavy = (
            as_sparse(rows @ linear.to_dense() + rest @ added.to_dense()),
            list[LinearMap](),
        )
    else:
        rows, rest = as_sparse(rows), as_sparse(rest) @ added.to_sparse()
        listed, heavy = parts_of(linear) if rows.nnz else ([], [])
        total = sp.csr_array(sum((rows @ part.to_sparse() for part in listed), rest))
    if not heavy:
        is_plain = (np.diff(total.indptr) == 1).all()
        return (
            Selection(total.indices.astype(np.intp), total.data, total.shape[1])
            if is_plain
            else Sparse(total)
        )
    outer: LinearMap = Sparse(rows)
    if np.diff(rows.indptr).max() == 1:
        outer = Selection(
            np.asarray(abs(rows).argmax(axis=1)).ravel(), rows.sum(axis=1), rows.shape[1]
        )
    return Sum([*(Product(outer, part) for part in heavy), Sparse(total)])
