"""Everything separable that acts on plain variables, merged so that each needs one prox."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fdrs_model.engine.balance import data_sizes
from fdrs_model.functions.base import Separable
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Source, Term
from fdrs_model.linear.arrays import Indices, Vector, largest
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Answer
from fdrs_model.planning.rewrites.piece_merging import Pieces
from fdrs_model.planning.rewrites.row_merging import (
    PLAIN,
    Bounds,
    Rows,
    empty_rows,
    own_rows,
    singletons,
)


def sources_of(terms: Iterable[Term]) -> tuple[Source, ...]:
    return tuple(dict.fromkeys(source for term in terms for source in term.sources))


def _false_constant(terms: list[Term]) -> dict[Term, Vector] | None:
    """A multiplier for a row such as 0 ≤ −1. One that barely fails is left to the stopping test."""
    for term in terms:
        if isinstance(box := term.function, Box) and (rows := empty_rows(term.map)).size:
            own = term.offset[rows]
            excess = own - np.clip(own, box.lower[rows], box.upper[rows])
            worst = np.abs(excess).argmax()
            if abs(excess[worst]) > PLAIN * max(largest(data_sizes(term)), 1.0):
                dual = np.zeros(term.size)
                dual[rows[worst]] = 1 / excess[worst]
                return {term: dual}
    return None


def touches_plain(term: Term) -> bool:
    """Whether the merge has anything to do with this term."""
    linear = term.map
    if isinstance(linear, Selection):
        return isinstance(term.function, Separable)
    if not (isinstance(linear, Sparse) and isinstance(term.function, Box)):
        return False
    starts = linear.matrix.indptr
    return linear.remember("short rows", None, lambda: bool((starts[1:] - starts[:-1] < 2).any()))


class PlainMerge:
    """`terms` are the merged proximal terms, and `restore` gives the original terms' duals."""

    def __init__(self, terms: list[Term], size: int, keep_equalities: bool) -> None:
        self.size = size
        self.terms: list[Term] = []
        self._remainders: list[tuple[Term, Term, Indices]] = []
        self._carriers: list[Term] = []
        self._unbounded: dict[Term, Term] = {}  # what each term was before it took on bounds
        self._pieces: tuple[Pieces, Term] | None = None
        boxes, pieces, separable = [], [], []
        for term in terms:
            if isinstance(term.function, Box) and not (keep_equalities and term.is_equality):
                boxes += self._split(term)
            elif isinstance(term.function, PiecewiseLinear) and isinstance(term.map, Selection):
                pieces += self._split(term)
            elif isinstance(term.function, Separable) and term.selection and not term.is_equality:
                separable.append(term)
            else:
                self.terms.append(term)
        domains = [own_rows(term) for term in separable if not term.function.finite]
        self.bounds = Bounds(boxes + domains, size, _false_constant(terms))
        self.box = self.bounds.box
        self._unclaimed = np.isfinite(self.box.lower) | np.isfinite(self.box.upper)
        for term in separable + self._merged(pieces):
            self.terms.append(self._with_bounds(term))
        if (rest := np.flatnonzero(self._unclaimed)).size:
            box, where = (
                Box(self.box.lower[rest], self.box.upper[rest]),
                Selection(rest, None, size),
            )
            self._carriers.append(Term(box, where, np.zeros(rest.size), self._sources_on(rest)))
            self.terms.append(self._carriers[-1])

    def quantities(self, which: Indices) -> LinearMap:
        """Those of `bounds`."""
        return Selection(which, None, self.size)

    def _split(self, term: Term) -> list[Rows]:
        found = singletons(term.map)
        if found is None:
            self.terms.append(term)
            return []
        if found.others is not None:
            rows = found.other_rows
            rest = replace(
                term, function=term.function.take(rows), map=found.others, offset=term.offset[rows]
            )
            self._remainders.append((term, rest, rows))
            self.terms.append(rest)
        return [Rows(term, found.rows, found.columns, found.scales)]

    def _merged(self, pieces: list[Rows]) -> list[Term]:
        if not pieces:
            return []
        if len(pieces) == 1 and pieces[0].term.selection:
            return [pieces[0].term]
        if (merged := Pieces(pieces, self.size)).function is not None:
            where, sources = (
                Selection(merged.used, None, self.size),
                sources_of(part.term for part in pieces),
            )
            self._pieces = merged, Term(merged.function, where, np.zeros(merged.used.size), sources)
            return [self._pieces[1]]
        split = {whole: rest for whole, rest, _ in self._remainders}
        self.terms = [t for t in self.terms if not any(split.get(p.term) is t for p in pieces)]
        self.terms += [part.term for part in pieces]
        return []

    def _sources_on(self, columns: Indices) -> tuple[Source, ...]:
        wanted = np.zeros(self.size, dtype=bool)
        wanted[columns] = True
        parts = [
            p for p in self.bounds.parts if p.term.function.indicator and wanted[p.targets].any()
        ]
        return sources_of(part.term for part in parts)

    def _with_bounds(self, term: Term) -> Term:
        where, inner = term.selection, term.function
        assert where is not None and isinstance(inner, Separable)
        mine = self._unclaimed[where.key].copy()
        self._unclaimed[where.key] = False
        if not mine.any():
            return term
        ends = [where.apply(end) + term.offset for end in (self.box.lower, self.box.upper)]
        own = inner.interval()
        lower = np.maximum(np.where(mine, np.minimum(*ends), -np.inf), own[0])
        upper = np.minimum(np.where(mine, np.maximum(*ends), np.inf), own[1])
        if (lower == own[0]).all() and (upper == own[1]).all():
            return term
        sources = (*term.sources, *self._sources_on(where.indices))
        bounded = Bounded(inner, Box(lower, np.maximum(lower, upper)))
        self._carriers.append(replace(term, function=bounded, sources=sources))
        self._unbounded[self._carriers[-1]] = term
        return self._carriers[-1]

    def restore(self, answer: Answer) -> Answer:
        if not answer.duals:
            return answer
        duals, multipliers = dict(answer.duals), np.zeros(self.size)
        for term in self._carriers:
            dual = duals[term] if term in duals else np.zeros(term.size)
            if isinstance(term.function, Bounded) and not answer.certificate:
                point = answer.points[term] if term in answer.points else term.argument(answer.x)
                own = duals[self._unbounded[term]] = term.function.inner.subgradient(point, dual)
                dual = term.function.box.subgradient(point, dual - own)
            term.map.add_adjoint(dual, multipliers)
        for whole, rest, rows in self._remainders:
            duals[whole] = np.zeros(whole.size)
            duals[whole][rows] = duals.get(rest, 0.0)
        self.bounds.share(multipliers, duals)
        if self._pieces is not None and self._pieces[1] in duals and not answer.certificate:
            self._pieces[0].share(duals[self._pieces[1]], duals)
        return replace(answer, duals=duals)
