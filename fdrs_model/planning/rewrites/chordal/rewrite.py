"""A model with cliques in place of its sparse semidefinite blocks, and the way back."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Vector, joined, spans
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import widened
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Answer, Model
from fdrs_model.planning.rewrites.chordal.choice import chosen
from fdrs_model.planning.rewrites.chordal.parts import Parts
from fdrs_model.planning.rewrites.chordal.patterns import listed
from fdrs_model.planning.rewrites.memory import Memory


def on_cliques(model: Model, memory: Memory) -> "Decomposition | None":
    if not (parts := chosen(model, memory)):
        return None
    found = Decomposition(model, parts, memory)
    return found if found.model.size else None


class Decomposition:
    """The new model has the `kept` variables, and then those of the overlaps. While the patterns
    stay, a map that did not change yields the same ones, so that the solver keeps its factors."""

    def __init__(self, model: Model, parts: list[Parts], memory: Memory) -> None:
        self._size, self._parts = model.size, parts
        stays = np.ones(model.size, dtype=bool)
        for own in parts:
            stays[own.removed] = False
        self.kept = np.flatnonzero(stays)
        self._added = spans([own.overlaps.shape[1] for own in parts], self.kept.size)
        self._width = self._added[-1].stop
        self._key = (
            stays.tobytes(),
            tuple((own.block.rows.start, own.cover) for own in parts),
        )
        self._moved: dict[Term, Term] = {}
        self._split: dict[Term, dict[Term, Indices]] = {}
        for k, term in enumerate(model.terms):
            if own_parts := self._parts_in(term):
                make = partial(self._cliques, term, own_parts)
                self._split[term] = memory.recall(("cliques", k), (term, self._key), make)
            else:
                move = partial(self._on_new_columns, term)
                self._moved[term] = memory.recall(("beside cliques", k), (term, self._key), move)
        linear = np.zeros(self._width)
        linear[: self.kept.size] = model.linear[self.kept]
        terms = *self._moved.values(), *(new for own in self._split.values() for new in own)
        self.model = Model(model.constant, linear, terms)

    def _parts_in(self, term: Term) -> list[Parts]:
        return [own for own in self._parts if own.block.term is term]

    def _on_new_columns(self, term: Term) -> Term:
        def moved() -> LinearMap:
            same = self.kept.size == self._size
            return widened(term.map if same else term.map.columns(self.kept), self._width)

        return replace(term, map=term.map.remember("beside cliques", self._key, moved))

    def _cliques(self, term: Term, parts: list[Parts]) -> dict[Term, Indices]:
        """One term for each side, with its places among the parts' copies and the other rows."""
        rest, start, by_side = _other_rows(term, parts), 0, defaultdict(list)
        for own in parts:
            for batch in own.cover.batches:
                by_side[batch.side].append(start + np.arange(batch.copies.start, batch.copies.stop))
            start += own.cover.places.size
        if rest.size:
            by_side[parts[0].block.side].append(start + np.arange(rest.size))
        places = {side: joined(own) for side, own in sorted(by_side.items())}

        def maps() -> list[LinearMap]:
            others = [self._placed(listed(term.map)[rest])] if rest.size else []
            stacked = sp.vstack([*map(self._rows_of, parts), *others], format="csr")
            return [_as_map(stacked[own]) for own in places.values()]

        offset = joined([*(own.offset() for own in parts), term.offset[rest]])
        pairs = zip(places.items(), term.map.remember("cliques", self._key, maps), strict=True)
        return {
            Term(_cone(side, own.size), linear, offset[own], term.sources): own
            for (side, own), linear in pairs
        }

    def _placed(self, matrix: sp.csr_array) -> sp.csr_array:
        columns = self.kept.searchsorted(matrix.indices)
        return sp.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], self._width))

    def _rows_of(self, parts: Parts) -> sp.csr_array:
        own, start = parts.overlaps, self._added[self._parts.index(parts)].start
        shape = own.shape[0], self._width
        return self._placed(parts.matrix()) + sp.csr_array(
            (own.data, own.indices + start, own.indptr), shape
        )

    def restore(self, answer: Answer) -> Answer:
        x = np.zeros(self._size)
        x[self.kept] = answer.x[: self.kept.size]
        for own in () if answer.certificate else self._parts:
            own.fill(x, answer.is_ray)
        duals = {old: answer.duals[new] for old, new in self._moved.items() if new in answer.duals}
        for term, news in self._split.items():
            if any(new in answer.duals for new in news):
                duals[term] = self._dual(term, answer.duals)
        return Answer(x, duals, answer.certificate, is_ray=answer.is_ray)

    def _dual(self, term: Term, duals: dict[Term, Vector]) -> Vector:
        copies, dual = np.zeros(sum(new.size for new in self._split[term])), np.zeros(term.size)
        for new, places in self._split[term].items():
            copies[places] = duals.get(new, 0.0)
        parts = self._parts_in(term)
        ranges = spans([own.cover.places.size for own in parts])
        for own, span in zip(parts, ranges, strict=True):
            dual[own.block.rows] = own.dual(copies[span])
        dual[_other_rows(term, parts)] = copies[ranges[-1].stop :]
        return dual


def _other_rows(term: Term, parts: list[Parts]) -> Indices:
    """Those of the term's blocks that stay whole."""
    whole = np.ones(term.size, dtype=bool)
    for own in parts:
        whole[own.block.rows] = False
    return np.flatnonzero(whole)


def _cone(side: int, size: int) -> Function:
    return PSDCone(side) if side > 1 else Box(np.zeros(size), np.full(size, np.inf))


def _as_map(matrix: sp.csr_array) -> LinearMap:
    if (np.diff(matrix.indptr) == 1).all():
        return Selection(matrix.indices.astype(np.intp), matrix.data, matrix.shape[1])
    return Sparse(matrix)
