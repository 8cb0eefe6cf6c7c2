"""A problem's program as a function of θ, the entries of its constant expressions that vary.

Only terms that do not vary are merged, so no rewrite depends on θ, and none needs a derivative.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.pieces import Affine, Through, stacked
from fdrs_model.canon.affine.walk import Fragment, RawTerm
from fdrs_model.canon.batching import Batch, Batcher, shaped_duals
from fdrs_model.canon.expressions.constants import BadData
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.curvature import NotConvex
from fdrs_model.canon.expressions.evaluation import NoValue, flat
from fdrs_model.canon.rules.constraints import SENSES
from fdrs_model.dsl.markers import RoleError
from fdrs_model.functions.quadratic import QuadForm, Square
from fdrs_model.functions.term import Source, Term
from fdrs_model.linear.arrays import Indices, Mask, Matrix, Vector, joined, spans
from fdrs_model.linear.selection import Selection
from fdrs_model.parametric.evaluation import Dependence, Stacked
from fdrs_model.parametric.reading import ParametricReading, as_row, reads
from fdrs_model.parametric.rows import Columns, Rows, Swollen
from fdrs_model.parametric.stacks import Each, Stack, flattened, shaped, side_by_side
from fdrs_model.parametric.stand_ins import Substitution, Unfit
from fdrs_model.planning.model import Answer
from fdrs_model.planning.rewrites.memory import Memory
from fdrs_model.planning.rewrites.parallel_rows import ParallelMerge
from fdrs_model.planning.rewrites.variable_merging import PlainMerge, touches_plain

# Whatever is wrong with the problem itself, its own solve will say.
REFUSALS = (BadData, NotConvex, RoleError, NoValue, cp.SolverError, cp.DCPError, ValueError)


@dataclass(frozen=True, eq=False)
class Part:
    """A term at θ = 0 and with weights of one, with all that θ changes in it."""

    term: Term
    rows: Rows
    factors: Indices | None = None  # the entry of θ that scales each group

    @cached_property
    def is_smooth(self) -> bool:
        return self.term.function.smooth and self.term.role != "prox"

    @cached_property
    def is_selection(self) -> bool:
        return isinstance(self.term.map, Selection) and self.rows.cells is None

    @cached_property
    def is_ridge(self) -> bool:
        return self.is_smooth and isinstance(self.term.function, Square) and self.is_selection

    @cached_property
    def varies(self) -> bool:
        return not (self.rows.shifts is self.rows.cells is self.factors is None)


def _fixed(term: Term) -> Part:
    return Part(term, Rows.of(term.map, term.offset))


class Form:
    def __init__(
        self, problem: cp.Problem, variables: list[Any], sample: Stacked, ridge: float = 0.0
    ) -> None:
        """`sample` tells what varies, and its signs. Raises `Unfit`. With a `ridge`, half that
        times the squares of the variables is added to the cost."""
        self.problem, self.variables, self.varies = problem, variables, sample.varies
        self._ridge = ridge
        rows = [(own, survey(own).affine) for own in problem.constraints if own.size]
        self.affine = [own for own, is_affine in rows if is_affine]
        self.nonlinear = [own for own, is_affine in rows if not is_affine and type(own) in SENSES]
        new, named = Substitution(sample), set[int]()
        while True:
            try:
                self._build(ParametricReading(problem, variables, new, named), new)
                break
            except Swollen as products:
                if products.ids <= named:
                    raise Unfit from None
                named |= products.ids
            except REFUSALS as error:
                raise Unfit from error

    def _build(self, reading: ParametricReading, new: Substitution) -> None:
        self.stand_ins, self.entries = new.stand_ins, new.size
        self.sign, self.is_lowered = reading.sign, reading.is_lowered
        self._duals, self._placements = reading.duals, reading.placements
        columns = Columns(reading.reader, new.size)
        self.size, fragments = columns.count, reading.fragments
        linear = [entries for fragment in fragments for entries in fragment.linear]
        self.cost = columns.rows(as_row(linear, sum(own.constant for own in fragments)))
        fixed, families = (
            [Fragment(own.source) for own in fragments],
            dict[Hashable, list[RawTerm]](),
        )
        for k, term in ((k, term) for k, own in enumerate(fragments) for term in own.terms):
            if term.weight is None and not reads(term.argument.pieces, columns.varying):
                term.argument = Affine(columns.of_x(term.argument.pieces), term.argument.offset)
                fixed[k].terms.append(term)
            else:
                families.setdefault(_family(term, columns), []).append(term)
        self._batches = list(Batcher().batch(fixed, self.size).values())
        parts = self._merged([batch.term for batch in self._batches])
        parts += [self._varying(members, columns) for members in families.values()]
        if self._ridge:
            own = Selection(joined([p.columns for p in self._placements]), None, self.size)
            count = own.shape[0]
            parts.append(_fixed(Term(Square(np.full(count, self._ridge)), own, np.zeros(count))))
        self.proximal = sorted(
            (p for p in parts if not p.is_smooth), key=lambda p: not p.is_selection
        )
        self.smooth = [part for part in parts if part.is_smooth and not part.is_ridge]
        self.ridges = [part for part in parts if part.is_ridge]
        self.parts = self.proximal + self.smooth + self.ridges
        self.spans = spans([part.term.size for part in self.proximal])

    def _merged(self, terms: list[Term]) -> list[Part]:
        proximal = [term for term in terms if not _fixed(term).is_smooth]
        plain = PlainMerge([term for term in proximal if touches_plain(term)], self.size, False)
        rest = [term for term in proximal if not touches_plain(term)]
        parallel = ParallelMerge(rest + plain.terms, Memory())
        for bounds in (plain.bounds, parallel.bounds):
            if bounds is not None and (bounds.contradiction or bounds.crossed.size):
                raise Unfit
        self._merges, self._box = (parallel, plain), plain.box
        return [_fixed(term) for term in parallel.terms + [t for t in terms if t not in proximal]]

    def _varying(self, members: list[RawTerm], columns: Columns) -> Part:
        first, rows = members[0], columns.rows(stacked([own.argument for own in members]))
        function = first.function
        function = function.batched([own.function for own in members]) if members[1:] else function
        term = Term(function, rows.fixed.map, rows.offset, (Source(str),), first.role)
        self._batches.append(Batch(members, term, spans([own.argument.size for own in members])))
        weights = [own.weight for own in members if own.weight is not None]
        return Part(term, rows, joined(weights) if weights else None)

    @cached_property
    def in_cones(self) -> Mask:
        """The plain variables of cones, to which an equality yields, as both cannot be exact."""
        found = np.zeros(self.size, dtype=bool)
        for term in (part.term for part in self.proximal if part.is_selection):
            if term.selection and term.function.group > 1 and not term.function.finite:
                found[term.selection.key] = True
        return found

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        """Those that do not vary."""
        free = self.in_cones & self._box.pinned
        return np.where(free, -np.inf, self._box.lower), np.where(free, np.inf, self._box.upper)

    @cached_property
    def with_variables(self) -> Dependence:
        return Dependence([*self.varies.leaves, *self.variables])

    @cached_property
    def signs(self) -> Vector:
        """What the reading relies on, for each entry of θ."""
        return joined([np.full(own.size, float(own.required)) for own in self.stand_ins])

    def theta(self, at: Stacked) -> Matrix:
        return side_by_side([flattened(at.stack(own.source)) for own in self.stand_ins], at.count)

    @cached_property
    def _readers(self) -> list[Each]:
        return [Each(assemble(p.affine().pieces, p.leaf.size, self.size)) for p in self._placements]

    def point(self, x: Matrix) -> dict[Any, Stack]:
        pairs = zip(self.variables, self._readers, strict=True)
        return {leaf: shaped(reader.apply(x), leaf.shape) for leaf, reader in pairs}

    def pulled(self, gradients: dict[Any, Stack], count: int) -> Matrix:
        """The adjoint of `point`."""
        total = np.zeros((count, self.size))
        for leaf, reader in zip(self.variables, self._readers, strict=True):
            if leaf in gradients:
                total += reader.adjoint(flattened(gradients[leaf]))
        return total

    def start(self, point: dict[int, Any]) -> Vector:
        x = np.zeros(self.size)
        for own in self._placements:
            entries = flat(point.get(own.leaf.id, np.zeros(own.leaf.shape)))
            x[own.columns] = entries if own.cells is None else entries[own.cells]
        return x

    def duals(self, x: Vector, points: Vector, duals: Vector) -> dict[int, Any]:
        """One instance's, by the constraint's id."""
        terms = [(part.term, span) for part, span in zip(self.proximal, self.spans, strict=True)]
        answer = Answer(x, {t: duals[s] for t, s in terms}, points={t: points[s] for t, s in terms})
        for merge in self._merges:
            answer = merge.restore(answer)
        return shaped_duals(self._batches, self._duals, answer.duals)


def _family(term: RawTerm, columns: Columns) -> Hashable:
    """Terms with equal keys are batched. Plain ones stay plain, and large products apart."""
    pieces = term.argument.pieces
    own = Affine(columns.of_x(pieces), term.argument.offset)
    is_alone = isinstance(term.function, QuadForm) or Through in map(type, pieces)
    kind = id(term) if is_alone else (own.is_plain, reads(pieces, columns.of_products))
    return term.function.family(), term.role, term.equality, term.weight is None, kind
