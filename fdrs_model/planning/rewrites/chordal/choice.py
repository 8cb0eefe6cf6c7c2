"""Whether blocks stay whole, fall into their diagonal blocks, or are covered by small cliques."""

from bisect import bisect
from functools import cache, partial

import numpy as np

from fdrs_model.engine.compiled.costs import written_cost
from fdrs_model.engine.compiled.scope import LARGEST_CONE, compiled_entries, is_large
from fdrs_model.engine.interior.systems.congruence_gram import side_of
from fdrs_model.engine.program import Program
from fdrs_model.engine.verdicts.moments import Moments
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.planning import block_costs as costs
from fdrs_model.planning.block_costs import Blocks
from fdrs_model.planning.engine_choice import MOST_DENSE, MOST_LISTED
from fdrs_model.planning.model import Model
from fdrs_model.planning.rewrites.chordal.cliques import Clique, clique_tree, components
from fdrs_model.planning.rewrites.chordal.cover import Cover
from fdrs_model.planning.rewrites.chordal.parts import Parts, parts_of
from fdrs_model.planning.rewrites.chordal.patterns import Block, sparse_blocks
from fdrs_model.planning.rewrites.memory import Memory

SIDES = range(1, side_of(LARGEST_CONE) + 1)  # that the core takes
MORE_STEPS = 1.3  # cliques that overlap take 14 steps where the whole block takes 11
LEAST_GAIN = 1.2  # the estimates are no better than this


def chosen(model: Model, memory: Memory) -> list[Parts]:
    """Of the blocks that do not stay whole. All are priced together, since one that is too large
    keeps the others from the core."""
    if not (blocks := sparse_blocks(model)):
        return []
    entries, dense = compiled_entries(_program(model, [t for t in model.terms if not is_large(t)]))
    cost = partial(_cost, model, entries <= MOST_LISTED and dense <= MOST_DENSE)
    best: list[Parts] = []
    least = cost(best) / LEAST_GAIN
    largest = bisect(SIDES, least, key=_clique_cost)  # a larger one alone costs more
    for level, limit in enumerate((0, largest)):
        parts = []
        for k, block in enumerate(blocks):
            outline = block.private is None, block.mirror is None, block.needed.tobytes(), limit
            cover = memory.recall(("cover", level, k), outline, partial(_cover, block, limit))
            parts += [parts_of(block, cover)] if cover else []
        if parts and (own := cost(parts)) < least:
            best, least = parts, own
    return [] if _has_high_moments(model, best) else best


def _program(model: Model, terms: list[Term]) -> Program:
    zeros, far = np.zeros(model.size), np.full(model.size, np.inf)
    return Program(0.0, model.linear, zeros, zeros, (), tuple(terms), -far, far)


def _has_high_moments(model: Model, parts: list[Parts]) -> bool:
    """The stopping test is stricter with those, and would not know them by their cliques. Their
    matrix may have many zeros, but not many free entries, as its entries repeat each other."""
    split = {own.block.term for own in parts if own.block.private is None}
    terms = [t for t in model.terms if t in split or not isinstance(t.function, PSDCone)]
    return bool(split) and Moments(_program(model, terms)).may_grow


@cache
def _clique_cost(side: int) -> float:
    return written_cost(side, side * (side + 1) / 2)


def _cover(block: Block, largest: int) -> Cover | None:
    """With a `largest` clique of zero, by the diagonal blocks."""
    graph, copies = block.graph, 2 if block.mirror else 1
    if largest:
        cliques = clique_tree(graph, largest // copies, lambda nodes: _clique_cost(copies * nodes))
    else:
        cliques = components(graph)
    if len(cliques) == 1:
        return None
    if block.mirror:
        cliques = [_doubled(clique, graph.size) for clique in cliques]
    return Cover(cliques, block.side)


def _doubled(clique: Clique, half: int) -> Clique:
    own, shared = (nodes + [i + half for i in nodes] for nodes in (clique.own, clique.shared))
    return Clique(own, shared, clique.parent)


def _cost(model: Model, may_compile: bool, parts: list[Parts]) -> float:
    """In steps on whole blocks, by the quicker engine."""
    blocks = [_sizes(own) for own in parts]
    for term in costs.cones_in(model.terms):
        blocks.append(Blocks.of(term, sum(own.block.term is term for own in parts)))
    overlap = any(own.cover.repeats.size for own in parts)
    size = model.size + sum(own.overlaps.shape[1] - own.removed.size for own in parts)
    unknowns = size if overlap else min(size, costs.dense_unknowns(model.terms, model.size))
    step = costs.in_numpy(blocks, unknowns)
    if may_compile:
        border = costs.coupling_rows(model.terms) + sum(_spread(own.block) for own in parts)
        step = min(step, costs.in_core(blocks, min(border, size)))
    return MORE_STEPS * step if overlap else step


def _spread(block: Block) -> int:
    """How many columns are in several entries."""
    return int((np.bincount(block.matrix.indices) > (2 if block.mirror else 1)).sum())


def _sizes(parts: Parts) -> Blocks:
    cover, matrix = parts.cover, parts.block.matrix
    count, reading = len(cover.cliques), parts.reading
    lengths = np.diff(matrix.indptr)[cover.places[reading]]
    read = np.bincount(cover.holders[reading], lengths, count)
    moved = np.bincount(cover.holders, np.diff(parts.overlaps.indptr), count)
    columns = np.minimum(read, np.count_nonzero(np.bincount(matrix.indices)))
    sides = np.array([clique.side for clique in cover.cliques], dtype=float)
    return Blocks(sides, read + moved, np.maximum(columns + moved, 1))
