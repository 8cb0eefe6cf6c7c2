"""Sibling terms joined into one, so that the iteration never loops over what a user looped over."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.pieces import Piece, Through, same_pieces, stacked
from fdrs_model.canon.affine.walk import Fragment, RawTerm
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Source, Term
from fdrs_model.linear.arrays import LONG, Vector, joined, spans
from fdrs_model.linear.sparse import Sparse

ALONE = 100_000  # a product with this many entries dwarfs the cost of being a term of its own
BULKY = 1000  # rows, from which a member's numbers outweigh its objects
BOUNDS = Box, "plain"  # long ones stay apart, as joining them would spell out their ends


@dataclass(frozen=True, eq=False)
class Batch:
    members: list[RawTerm]
    term: Term
    rows: list[slice]

    def release_members(self) -> None:
        """Free their own copies of the term's numbers, once they will not be batched again."""
        whole = self.term.function
        for member, rows in zip(self.members, self.rows, strict=True):
            if rows.stop - rows.start >= BULKY:
                member.argument = member.argument.outline()
                if type(whole) is Box:
                    member.function = Box(whole.lower[rows], whole.upper[rows])


def _heaviest(pieces: Iterable[Piece]) -> float:
    """The entries of the largest matrix that must keep its structure."""
    weights = [0.0]
    for piece in pieces:
        if isinstance(piece, Through):
            core, size = piece.core, piece.core.entries() * piece.left.columns.size
            light = isinstance(core, Sparse) and core.entries() < ALONE
            own = size / core.shape[0] if core.explicit else ALONE
            weights += [0.0 if light else own, _heaviest(piece.inner)]
    return max(weights)


def _family(term: RawTerm, position: int) -> Hashable:
    """Terms with equal keys are batched."""
    if term.family is None:
        weight = _heaviest(term.argument.pieces)
        kind = "plain" if term.argument.is_plain else "dense" if weight else "sparse"
        function = Box if type(term.function) is Box else term.function.family()  # the commonest
        is_long = term.argument.size >= LONG
        if is_long:
            term.function.shed()
            term.argument.shed()
        own = position if weight >= ALONE or (is_long and (function, kind) == BOUNDS) else kind
        term.family = function, term.role, term.equality, own
    return term.family


class Batcher:
    """It keeps its last batches, so that a model read again shares their maps."""

    def __init__(self) -> None:
        self._last: dict[Hashable, Batch] = {}

    def batch(self, fragments: list[Fragment], width: int) -> dict[Hashable, Batch]:
        groups: dict[Hashable, tuple[list[RawTerm], list[Source]]] = {}
        position = 0
        for fragment in fragments:
            for term in fragment.terms:
                members, sources = groups.setdefault(_family(term, position), ([], []))
                members.append(term)
                if not sources or sources[-1] is not fragment.source:
                    sources.append(fragment.source)
                position += 1
        self._last = {
            key: _batched(members, tuple(sources), width, self._last.get(key))
            for key, (members, sources) in groups.items()
        }
        return self._last


def _batched(
    members: list[RawTerm], sources: tuple[Source, ...], width: int, last: Batch | None
) -> Batch:
    linear = None
    if last is not None and last.term.map.shape[1] == width and len(last.members) == len(members):
        changed = [
            pair for pair in zip(last.members, members, strict=True) if pair[0] is not pair[1]
        ]
        if not changed:
            return last
        if all(_same_map(old, new) for old, new in changed):
            linear = last.term.map
    if linear is None:
        argument = stacked([member.argument for member in members])
        linear = assemble(argument.pieces, argument.size, width)
    function = members[0].function
    if len(members) > 1:
        function = _joined([member.function for member in members])
    offset = joined([member.argument.offset for member in members])
    term = Term(function, linear, offset, sources, members[0].role)
    return Batch(members, term, spans([member.argument.size for member in members]))


def _joined(functions: list[Any]) -> Function:
    if type(functions[0]) is Box:
        return Box(
            joined([box.lower for box in functions]), joined([box.upper for box in functions])
        )
    return functions[0].batched(functions)


def _same_map(old: RawTerm, new: RawTerm) -> bool:
    a, b = old.argument, new.argument
    return a.size == b.size and same_pieces(a.pieces, b.pieces)


def shaped_duals(
    batches: list[Batch], forms: list[tuple[Any, Any]], duals: dict[Term, Vector]
) -> dict[int, Any]:
    """By the constraint's id. `forms` has each constraint with its fragment's `dual`."""
    multipliers: dict[RawTerm, Vector] = {}
    for batch in batches:
        if (dual := duals.get(batch.term)) is not None:
            for member, rows in zip(batch.members, batch.rows, strict=True):
                multipliers[member] = dual[rows]
    result: dict[int, Any] = {}
    for constraint, form in forms:
        if form is not None:
            term, shaped = form
            dual = multipliers.get(term)
            dual = shaped(np.zeros(term.argument.size) if dual is None else dual)
            # Copies of a constraint keep its id, and share its multiplier.
            result[constraint.id] = _added(result.get(constraint.id), dual)
    return result


def _added(earlier: Any, dual: Any) -> Any:
    if isinstance(dual, list):  # the parts of a rotated cone's
        return list(map(_added, earlier or [None] * len(dual), dual))
    return (0.0 if earlier is None else earlier) + dual
