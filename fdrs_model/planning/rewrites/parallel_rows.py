"""Rows that are multiples of each other, as in l ≤ Ax and Ax ≤ u, made into one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.box import Box
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Vector, spans
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import stack
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse, scale_rows
from fdrs_model.planning.model import Answer
from fdrs_model.planning.rewrites.memory import Memory
from fdrs_model.planning.rewrites.piece_merging import Pieces
from fdrs_model.planning.rewrites.probes import probes_for
from fdrs_model.planning.rewrites.row_merging import Bounds, Rows
from fdrs_model.planning.rewrites.variable_merging import sources_of

SAME = 1e-14  # images of random vectors that agree this well come from parallel rows
SAME_ENTRY = 1e-11  # the scales carry the rounding of those images
LISTED = 100_000  # entries of a dense map that are quickly compared one by one
FEW_CELLS = 30_000  # compared as a dense block, sooner than SciPy sets out
WORTHWHILE = 0.02  # the least share of rows that merging must remove


@dataclass(frozen=True, eq=False)
class Parallels:
    """Row i of the stacked maps is scales[i] times row targets[i] of the stacked `kept`."""

    targets: Indices
    scales: Vector
    kept: list[LinearMap]


def find_parallels(maps: list[LinearMap]) -> Parallels | None:
    rows = stack(maps)
    height = rows.shape[0]
    lengths = np.sqrt(rows.squares_adjoint(np.ones(height)))
    images = np.array([rows.apply(probe) for probe in probes_for(lengths)])
    sizes = np.copysign(np.sqrt((images**2).sum(axis=0)), images[0])
    directions = np.divide(images, sizes, out=np.full(images.shape, np.nan), where=sizes != 0)
    order = np.argsort(directions[1], kind="stable")
    new = ~(np.abs(np.diff(directions[:, order], axis=1)).max(axis=0) <= SAME)
    starts = np.flatnonzero(np.concatenate([[True], new]))
    if height - starts.size <= WORTHWHILE * height:
        return None
    leader = np.empty(height, dtype=np.intp)
    leader[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff([*starts, height]))
    scales = np.divide(sizes, sizes[leader], out=np.ones(height), where=sizes != 0)
    scales = np.where(np.abs(np.abs(scales) - 1) <= 10 * SAME, np.sign(scales), scales)
    if all(m.explicit and (isinstance(m, Sparse) or m.entries() <= LISTED) for m in maps):
        false = _differing(rows, leader, scales)
        leader[false], scales[false] = false, 1.0
    leads = leader == np.arange(height)
    pairs = zip(maps, spans([linear.shape[0] for linear in maps]), strict=True)
    kept = [
        m if leads[s].all() else m.rows(np.flatnonzero(leads[s]))
        for m, s in pairs
        if leads[s].any()
    ]
    return Parallels((np.cumsum(leads) - 1)[leader], scales, kept)


def _differing(rows: LinearMap, leader: Indices, scales: Vector) -> Indices:
    """Rows that are no multiple of their leader: an entry in tiny units hides from the probes."""
    if rows.shape[0] * rows.shape[1] <= FEW_CELLS:
        cells = rows.to_dense()
        misses = np.abs(cells - scales[:, None] * cells[leader]) > SAME_ENTRY * np.abs(cells)
        return np.flatnonzero(misses.any(axis=1))
    matrix, led = rows.to_sparse(), np.flatnonzero(leader != np.arange(leader.size))
    own, multiples = matrix[led], scale_rows(matrix[leader[led]], scales[led])
    excess = sp.coo_array(abs(own - multiples) - SAME_ENTRY * abs(own))
    return led[np.unique(excess.row[excess.data > 0])]


@dataclass(frozen=True, eq=False)
class _Merge:
    merged: Bounds | Pieces
    terms: list[Term]


class ParallelMerge:
    """`terms` are the merged proximal terms, and `restore` gives the original rows' duals."""

    def __init__(self, terms: list[Term], memory: Memory) -> None:
        self.terms = list(terms)
        self.bounds: Bounds | None = None
        self._merges: list[_Merge] = []
        for kind in (Box, PiecewiseLinear):
            alike = [t for t in terms if isinstance(t.function, kind) and _is_coupled(t)]
            if alike and (merge := memory.recall(kind, alike, partial(_merged, alike, memory))):
                self._merges.append(merge)
                self.terms = [term for term in self.terms if term not in alike] + merge.terms
                self.bounds = merge.merged if isinstance(merge.merged, Bounds) else self.bounds

    def quantities(self, which: Indices) -> LinearMap:
        """Those of `bounds`."""
        terms = next(merge.terms for merge in self._merges if merge.merged is self.bounds)
        return stack([term.map for term in terms]).rows(which)

    def restore(self, answer: Answer) -> Answer:
        if not (self._merges and answer.duals):
            return answer
        duals = dict(answer.duals)
        for merge in self._merges:
            if isinstance(merge.merged, Bounds) or not answer.certificate:
                own = [duals.get(t, np.zeros(t.size)) for t in merge.terms]
                merge.merged.share(np.concatenate(own), duals)
        return replace(answer, duals=duals)


def _merged(alike: list[Term], memory: Memory) -> _Merge | None:
    sources, maps = sources_of(alike), [term.map for term in alike]
    if len(sources) < 2 and not any(source.lowered for source in sources):
        return None
    # New values seldom make rows parallel, and to leave them apart is never wrong.
    topic, outline = ("no parallels", type(alike[0].function)), (sources, [m.shape for m in maps])
    if memory.holds(topic, outline):
        return None
    found = maps[0].remember("parallels", tuple(maps[1:]), lambda: find_parallels(maps))
    if found is None:
        memory.note(topic, outline)
        return None
    places = spans([term.size for term in alike])
    parts = [
        Rows(t, None, found.targets[s], found.scales[s]) for t, s in zip(alike, places, strict=True)
    ]
    heights = [linear.shape[0] for linear in found.kept]
    merged = (Bounds if isinstance(alike[0].function, Box) else Pieces)(parts, sum(heights))
    function = merged.box if isinstance(merged, Bounds) else merged.function
    if function is None:
        return None
    terms = [
        Term(function.take(np.arange(s.start, s.stop)), linear, np.zeros(linear.shape[0]), sources)
        for linear, s in zip(found.kept, spans(heights), strict=True)
    ]
    return _Merge(merged, terms)


def _is_coupled(term: Term) -> bool:
    return not isinstance(term.map, Selection) and not term.is_equality
