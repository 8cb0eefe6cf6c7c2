"""The arguments of all proximal terms as one vector, and the linear system that they make."""

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import EPSILON, Mask, Vector, joined, spans
from fdrs_model.linear.prices import price
from fdrs_model.linear.selection import Selection
from fdrs_model.projectors.base import Form, System


def is_diagonal(term: Term) -> bool:
    """Whether a smooth term's bound on its Hessian couples no two variables."""
    return isinstance(term.map, Selection) and not isinstance(term.function, QuadForm)


def system_of(program: Program, in_metric: tuple[bool, ...]) -> System:
    """The rows that couple variables, with those of the smooth terms marked `in_metric`."""
    smooth = [t for t, inside in zip(program.smooth, in_metric, strict=True) if inside]
    forms = [
        Form(term.function.matrix, term.function.scale, term.map)
        for term in smooth
        if isinstance(term.function, QuadForm) and isinstance(term.map, Selection)
    ]
    copied = tuple(term.map for term in program.proximal if not isinstance(term.map, Selection))
    silent = tuple(term.map for term in smooth if not isinstance(term.map, Selection))
    return System(program.size, copied, silent, tuple(forms))


def whole_system(program: Program) -> System:
    """With every smooth term in the metric."""
    return system_of(program, (True,) * len(program.smooth))


def pinned(term: Term) -> Mask:
    """Which of its rows are equalities."""
    if isinstance(term.function, Separable) and not term.function.finite:
        return np.broadcast_to(np.equal(*term.function.interval()), term.size)
    return np.zeros(term.size, dtype=bool)


def pinned_rows(program: Program) -> Mask:
    return joined([pinned(term) for term in program.proximal]).astype(bool, copy=False)


def blur(function: Function, v: Vector, point: Vector, penalties: Vector) -> float:
    """A dual is ρ(v − prox v), which rounds to zero where ρ is far too large. Bounds and kinks
    need no allowance for that, as their subgradients are worked out from the point."""
    if is_polyhedral(function):
        return 0.0
    roots = np.sqrt(penalties)
    before, after = np.abs(roots * v), np.abs(roots * point)
    if function.indicator:  # a point inside has no dual, and others mix their entries
        moved = function.grouped(v != point).any(axis=1)
        before, after = (moved * function.grouped(a).max(axis=1) for a in (before, after))
    return 0.5 * EPSILON * float(before @ after)


class Rows:
    """The program lists the terms on selections first, so their rows are one selection."""

    def __init__(self, program: Program) -> None:
        self.terms = program.proximal
        self.spans = spans([term.size for term in self.terms])
        self.offset = joined([term.offset for term in self.terms])
        self.shifted = bool(self.offset.any())
        self.size = self.offset.size
        direct = [term.map for term in self.terms if isinstance(term.map, Selection)]
        indices = joined([m.indices for m in direct]).astype(np.intp, copy=False)
        self.direct = Selection(indices, joined([m.scales for m in direct]), program.size)
        self.split = indices.size
        self.pinned = pinned_rows(program)

    def prox(self, v: Vector, step: Vector, out: Vector) -> Vector:
        for term, span in zip(self.terms, self.spans, strict=True):
            out[span] = term.function.prox(v[span], step[span])
        return out

    def blur(self, v: Vector, points: Vector, penalties: Vector) -> float:
        pairs = zip(self.terms, self.spans, strict=True)
        return sum((blur(t.function, v[own], points[own], penalties[own]) for t, own in pairs), 0.0)

    def by_term(self, values: Vector) -> list[Vector]:
        return [values[span] for span in self.spans]

    def apply(self, x: Vector) -> Vector:
        return joined([term.map.apply(x) for term in self.terms])

    def add_adjoint(self, y: Vector, total: Vector) -> None:
        for term, span in zip(self.terms, self.spans, strict=True):
            term.map.add_adjoint(y[span], total)

    def cost(self) -> float:
        return sum(price(calls=4) + term.function.prox_cost(term.size) for term in self.terms)
