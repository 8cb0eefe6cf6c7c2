"""Algorithm 1 on a Program: u is x followed by the copies, and V holds every equation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.engine.program import Candidate, Drift, Program
from fdrs_model.engine.stage import Stage
from fdrs_model.engine.step import Step
from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, joined, rms, spans
from fdrs_model.linear.composite import stack
from fdrs_model.linear.prices import price
from fdrs_model.linear.selection import Selection
from fdrs_model.theory.algorithm.gathered_terms import ProximalSum, Slot, SmoothSum
from fdrs_model.theory.algorithm.ranges import Relaxation
from fdrs_model.theory.algorithm.run import Constant
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.subspaces.base import Constrained, Projection
from fdrs_model.theory.subspaces.consensus import Consensus
from fdrs_model.theory.subspaces.equalities import equalities
from fdrs_model.theory.subspaces.graph import graph
from fdrs_model.theory.subspaces.whole import WholeSpace

SAME_SCALE = 1e-14  # scales that differ by rounding can share one step
LONGEST = 30.0  # times the data's own step: a nearly flat g allows far more than f and V can use
PROJECTION_PRODUCTS = 4  # a projection costs about this many products with its equations
VECTOR_PASSES = 15  # sums and copies of z in one iteration


def plain_splitting(program: Program) -> PlainSplitting:
    return Layout(program).splitting


def copied_terms(program: Program) -> tuple[Term, ...]:
    """The proximal terms that act on a copy, in the order of their copies in u."""
    return tuple(Layout(program).copied)


@dataclass(frozen=True, eq=False)
class Layout:
    """Which entries of u each proximal term acts on."""

    program: Program

    @cached_property
    def slots(self) -> list[Slot]:
        taken = np.zeros(self.program.size, dtype=bool)
        terms = {k: term for k, term in enumerate(self.program.proximal) if not term.is_equality}
        own = {}
        for k, term in terms.items():
            where = term.selection
            if where is not None and not taken[where.key].any() and _shares_a_step(term, where):
                taken[where.key], own[k] = True, where
        size = self.program.size + sum(term.size for k, term in terms.items() if k not in own)
        slots, end = [], self.program.size
        for k, term in terms.items():
            if k in own:
                where = Selection(own[k].indices, own[k].scales, size)
                slots.append(Slot(k, term, where, term.offset, copied=False))
            else:
                where = Selection(end + np.arange(term.size), None, size)
                slots.append(Slot(k, term, where, np.zeros(term.size), copied=True))
                end += term.size
        return slots

    @cached_property
    def copied(self) -> list[Term]:
        return [slot.term for slot in self.slots if slot.copied]

    @cached_property
    def equalities(self) -> dict[int, Term]:
        return {k: term for k, term in enumerate(self.program.proximal) if term.is_equality}

    @cached_property
    def splitting(self) -> PlainSplitting:
        program = self.program
        g = SmoothSum(program, stack([term.map for term in self.copied]) if self.copied else None)
        varies = program.smooth or program.has_ridge or program.linear.any()
        f = ProximalSum(self.slots, g.size) if self.slots else None
        return PlainSplitting(f, g if varies else Constant(program.constant), self._subspace())

    def _subspace(self) -> Projection:
        rows = list(self.equalities.values())
        E = stack([term.map for term in rows]) if rows else None
        e = joined([_bound(term) - term.offset for term in rows])
        if not self.copied:
            return WholeSpace(self.program.size) if E is None else equalities(E, e)
        if E is None and all(_is_x(term) for term in self.copied):
            return Consensus(1 + len(self.copied), self.program.size)
        B = stack([term.map for term in self.copied])
        return graph(B, joined([term.offset for term in self.copied]), E, e)

    def lifted(self, x: Vector) -> Vector:
        """The u whose copies agree with x."""
        return joined([x, *(term.argument(x) for term in self.copied)])

    def by_equality(self, multiplier: Vector) -> dict[int, Vector]:
        """Each equality's part of a multiplier of V, in which the copies' equations come first."""
        sizes = [term.size for term in self.equalities.values()]
        parts = spans(sizes, multiplier.size - sum(sizes))
        return {k: multiplier[part] for k, part in zip(self.equalities, parts, strict=True)}


class PlainStage(Stage):
    """The plain iteration as a stage of the driver. `start` is an x."""

    name = "plain"

    def __init__(
        self,
        program: Program,
        step: float | None = None,
        relaxation: Relaxation | None = 1.0,
        start: Vector | None = None,
    ) -> None:
        self.program, self.layout = program, Layout(program)
        self.splitting = self.layout.splitting
        z = np.zeros(self.splitting.V.size) if start is None else self.layout.lifted(start)
        default = self._default_step() if step is None else None
        self._run = self.splitting._run(step, 1.0 if relaxation is None else relaxation, z, default)
        self._recent: list[tuple[Step, float]] = []  # the last two, each with its step

    def step(self) -> None:
        self._recent = [*self._recent[-1:], (self._run.advance(), self._run.step)]

    def candidate(self) -> Candidate:
        if not self._recent:
            self.step()
        taken, step = self._recent[-1]
        points = {k: _bound(term) for k, term in self.layout.equalities.items()}
        points |= {slot.index: slot.point(taken.reflected, step) for slot in self.layout.slots}
        subgradient = _subgradient(taken, step)
        force = subgradient
        if self.layout.equalities:
            force = subgradient + self.splitting.g.gradient(taken.x_h)
        x = taken.x_h[: self.program.size].copy()
        return Candidate(x, _in_order(points), self._duals(subgradient, force))

    def drift(self) -> Drift | None:
        contradiction = self.splitting.V.contradiction
        if contradiction is not None:
            duals = {slot.index: np.zeros(slot.term.size) for slot in self.layout.slots}
            duals |= self.layout.by_equality(contradiction)
            return Drift(np.zeros(self.program.size), _in_order(duals))
        if len(self._recent) < 2:
            return None
        before, last = self._recent
        change = _subgradient(*last) - _subgradient(*before)
        return Drift(last[0].residual[: self.program.size], self._duals(change, change))

    def cost(self) -> float:
        tied = [*self.layout.copied, *self.layout.equalities.values()]
        return (
            sum(
                2 * term.map.cost() + term.function.prox_cost(term.size)
                for term in self.program.smooth
            )
            + sum(slot.term.function.prox_cost(slot.term.size) for slot in self.layout.slots)
            + 2 * PROJECTION_PRODUCTS * sum(term.map.cost() for term in tied)
            + VECTOR_PASSES * price(2, self.splitting.V.size)
        )

    def _duals(self, subgradient: Vector, force: Vector) -> list[Vector]:
        """Each term's part of a subgradient of f, and the multipliers that best cancel `force`."""
        duals = {slot.index: slot.dual(subgradient) for slot in self.layout.slots}
        V = self.splitting.V
        if self.layout.equalities and isinstance(V, Constrained):
            duals |= self.layout.by_equality(V.multiplier(V.tangent(force) - force))
        return _in_order(duals)

    def _default_step(self) -> float:
        """β_V, unless the sizes of the points and of the subgradients call for far less."""
        splitting = self.splitting
        beta_v = splitting.beta_v
        if beta_v == 0:
            return 1.0  # only where backtracking starts
        if beta_v < np.inf and splitting.special_case in ("forward-backward", "projected gradient"):
            return beta_v
        point = splitting.V.project(np.zeros(splitting.V.size))
        size = max(rms(point), rms(splitting.f.prox(point, 1.0))) or 1.0
        slopes = [rms(splitting.g.gradient(point))]
        for slot in self.layout.slots:
            if (slope := slot.term.function.slope()) is not None:
                slopes.append(rms(slope * slot.where.scales))
        if not 0 < max(slopes) < np.inf:
            return beta_v if beta_v < np.inf else 1.0
        natural = size / max(slopes)
        return min(beta_v, LONGEST * natural) if beta_v < np.inf else natural


def _shares_a_step(term: Term, where: Selection) -> bool:
    squares = where.scales**2
    return bool(np.allclose(term.function.tie(squares), squares, rtol=SAME_SCALE, atol=0))


def _is_x(term: Term) -> bool:
    where = term.selection
    return bool(where is not None and where.whole and where.unit and not term.offset.any())


def _bound(equality: Term) -> Vector:
    assert isinstance(equality.function, Box)
    return equality.function.lower


def _subgradient(taken: Step, step: float) -> Vector:
    return (taken.reflected - taken.x_f) / step


def _in_order(parts: dict[int, Vector]) -> list[Vector]:
    return [parts[k] for k in sorted(parts)]
