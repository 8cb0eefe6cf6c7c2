"""The rows of all terms as one vector, in the order that the Newton system wants them."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.interior.barriers.choice import Kind, kind_of
from fdrs_model.engine.interior.barriers.corners import has_corners
from fdrs_model.engine.interior.weights import Pattern, written_out
from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Separable
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Mask, Vector, joined, spans
from fdrs_model.linear.selection import Selection


@dataclass(frozen=True, eq=False)
class Slot:
    """The rows of one barrier. A smooth function on a box has its rows twice: once for each."""

    index: int  # of the term, among the proximal ones and then the smooth ones
    term: Term
    kind: Kind | None  # None for corners, which all share one barrier
    pattern: Pattern
    span: slice


class Layout:
    """First the rows that read one variable, then the others of diagonal weight, then groups."""

    def __init__(self, program: Program, by_prox: bool = False) -> None:
        """With `by_prox`, the weights of proximal groups will come from differences."""
        self.program = program
        found: list[tuple[int, Term, Kind | None, Pattern]] = []
        for index, term in enumerate(program.proximal + program.smooth):
            function = term.function
            if by_prox and index < len(program.proximal) and not isinstance(function, Separable):
                found.append((index, term, None, written_out(function.group)))
                continue
            if (kind := kind_of(function)) is not None:
                found.append((index, term, kind, kind.pattern))
            if has_corners(function):
                found.append((index, term, None, Pattern()))
        found.sort(key=lambda f: (not f[3].is_diagonal, not isinstance(f[1].map, Selection)))
        places = spans([term.size for _, term, _, _ in found])
        self.slots = [Slot(*parts, span) for parts, span in zip(found, places, strict=True)]
        self.offset = joined([slot.term.offset for slot in self.slots])
        self.size = self.offset.size
        self.grouped = [slot for slot in self.slots if not slot.pattern.is_diagonal]
        self.diagonal = [slot for slot in self.slots if slot.pattern.is_diagonal]
        self.flat = self.grouped[0].span.start if self.grouped else self.size
        self.direct = sum(s.term.size for s in self.diagonal if isinstance(s.term.map, Selection))
        self.forms = [t for t in program.smooth if isinstance(t.function, QuadForm)]

    def pinned(self) -> Mask:
        """Which rows of diagonal weight are equalities."""
        mask = np.zeros(self.flat, dtype=bool)
        for slot in self.diagonal:
            if slot.kind is None and isinstance(function := slot.term.function, Box | Bounded):
                mask[slot.span] = np.equal(*function.interval())
        return mask

    def gradient(self, x: Vector) -> Vector:
        """Of the parts of the objective that have no rows."""
        total = self.program.separable_gradient(x)
        for term in self.forms:
            term.map.add_adjoint(term.function.gradient(term.argument(x)), total)
        return total
