"""Whether blocks stay whole, fall into their diagonal blocks, or are covered by small cliques."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from fdrs_model.engine.compiled.scope import compiled_entries
from fdrs_model.engine.program import Program
from fdrs_model.engine.verdicts.moments import Moments
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.selection import Selection
from fdrs_model.planning.engine_choice import MOST_DENSE, MOST_LISTED
from fdrs_model.planning.model import Model
from fdrs_model.planning.rewrites.chordal import costs
from fdrs_model.planning.rewrites.chordal.cliques import Clique, clique_tree, components
from fdrs_model.planning.rewrites.chordal.cover import Cover
from fdrs_model.planning.rewrites.chordal.parts import Parts, parts_of
from fdrs_model.planning.rewrites.chordal.patterns import Block, is_large, sparse_blocks
from fdrs_model.planning.rewrites.memory import Memory

LARGEST_CLIQUE = 60  # to write out the weights of one more would cost as much as a side of 600
MORE_STEPS = 1.3  # cliques that overlap take 14 steps where the whole block takes 11
LEAST_GAIN = 1.2  # the estimates are no better than this


@dataclass(frozen=True, eq=False)
class Plan:
    parts: list[Parts]  # of the blocks that do not stay whole
    in_core: bool
    cost: float


def chosen(model: Model, memory: Memory) -> Plan | None:
    """All blocks are chosen for together, since one that is too large keeps all from the core."""
    if not (blocks := sparse_blocks(model)):
        return None
    covers = [
        memory.recall(("covers", k), _outline(block), partial(_covers, block))
        for k, block in enumerate(blocks)
    ]
    entries, dense = compiled_entries(_program(model, [t for t in model.terms if not is_large(t)]))
    may_compile, plans = entries <= MOST_LISTED and dense <= MOST_DENSE, []
    for level in zip(*covers, strict=True):
        pairs = zip(blocks, level, strict=True)
        if parts := [parts_of(block, own) for block, own in pairs if len(own.cliques) > 1]:
            plans += _plans(model, parts, may_compile)
    best = min(plans, key=lambda plan: plan.cost, default=None)
    if best is None or LEAST_GAIN * best.cost > _plans(model, [], False)[0].cost:
        return None
    return None if _has_high_moments(model, best.parts) else best


def _has_high_moments(model: Model, parts: list[Parts]) -> bool:
    """The stopping test is stricter with those, and would not know them by their cliques. Their
    matrix may have many zeros, but not many free entries, as its entries repeat each other."""
    split = {own.block.term for own in parts if own.block.private is None}
    terms = [
        term for term in model.terms if term in split or not isinstance(term.function, PSDCone)
    ]
    return bool(split) and Moments(_program(model, terms)).may_grow


def _program(model: Model, terms: list[Term]) -> Program:
    zeros, far = np.zeros(model.size), np.full(model.size, np.inf)
    return Program(0.0, model.linear, zeros, zeros, (), tuple(terms), -far, far)


def _outline(block: Block) -> object:
    return block.private is None, block.mirror is None, block.needed.tobytes()


def _covers(block: Block) -> list[Cover]:
    """The coarsest and the finest."""
    graph, copies = block.graph, 2 if block.mirror else 1
    cost = cache(lambda side: float(costs.written_cost(copies * side)))
    trees = [components(graph), clique_tree(graph, LARGEST_CLIQUE // copies, cost)]
    if block.mirror:
        trees = [[_doubled(clique, graph.size) for clique in tree] for tree in trees]
    return [Cover(tree, block.side) for tree in trees]


def _doubled(clique: Clique, half: int) -> Clique:
    own, shared = (nodes + [i + half for i in nodes] for nodes in (clique.own, clique.shared))
    return Clique(own, shared, clique.parent)


def _plans(model: Model, parts: list[Parts], may_compile: bool) -> list[Plan]:
    large = [term for term in model.terms if is_large(term)]
    blocks = [*map(_cliques, parts), *(_whole(term, parts) for term in large)]
    rows = sum(t.size for t in model.terms if not (is_large(t) or isinstance(t.map, Selection)))
    unknowns = model.size + sum(own.overlaps.shape[1] - own.removed.size for own in parts)
    overlap = any(own.cover.repeats.size for own in parts)
    if not overlap and all(term.selection for term in large):  # each is eliminated whole
        unknowns = min(unknowns, rows + sum(int(own.sides.sum()) for own in blocks))
    steps = MORE_STEPS if overlap else 1.0
    plans = [Plan(parts, False, steps * costs.in_numpy(blocks, unknowns))]
    if may_compile:
        border = min(rows, model.size) + sum(_spread_columns(own.block) for own in parts)
        plans.append(Plan(parts, True, steps * costs.in_core(blocks, min(border, unknowns))))
    return plans


def _spread_columns(block: Block) -> int:
    """Those that are in several entries."""
    return int((np.bincount(block.matrix.indices) > (2 if block.mirror else 1)).sum())


def _cliques(parts: Parts) -> costs.Blocks:
    cover, matrix = parts.cover, parts.block.matrix
    count, reading = len(cover.cliques), parts.reading
    lengths = np.diff(matrix.indptr)[cover.places[reading]]
    read = np.bincount(cover.holders[reading], lengths, count)
    moved = np.bincount(cover.holders, np.diff(parts.overlaps.indptr), count)
    columns = np.minimum(read, np.count_nonzero(np.bincount(matrix.indices)))
    sides = np.array([clique.side for clique in cover.cliques], dtype=float)
    return costs.Blocks(sides, read + moved, np.maximum(columns + moved, 1))


def _whole(term: Term, parts: list[Parts]) -> costs.Blocks:
    cone: Any = term.function
    count = term.size // cone.group
    ones = np.ones(count - sum(own.block.term is term for own in parts))
    entries = term.map.entries() / count
    columns = max(min(entries, np.count_nonzero(term.map.touched())), 1)
    return costs.Blocks(cone.side * ones, entries * ones, columns * ones)
