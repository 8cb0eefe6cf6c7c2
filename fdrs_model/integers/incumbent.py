"""Whole points: each is solved again with its integers fixed, and the best is kept."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdrs_model.canon.answers.last_check import Verifier
from fdrs_model.canon.problem import Reading
from fdrs_model.engine.monitor import INFEASIBLE, OPTIMAL
from fdrs_model.functions.term import Term
from fdrs_model.integers.effort import Effort
from fdrs_model.integers.goal import Goal
from fdrs_model.integers.structure.found import Structure
from fdrs_model.linear.arrays import Mask, Vector
from fdrs_model.linear.selection import Selection
from fdrs_model.planning.rewrites.simplify import simplify
from fdrs_model.solving.outcome import Outcome, conclude
from fdrs_model.solving.solve import error_for_user, objective_of_model
from fdrs_model.solving.solver import UNBOUNDED, Solver

REMEMBERED = 10_000  # points, so that rounding does not solve the same one again and again


class Unbounded(Exception):
    """With some whole point fixed, the rest has no least value."""


@dataclass(frozen=True, eq=False)
class Whole:
    """A solve with the integers fixed, which has passed the usual test."""

    value: float
    allowed: float  # the tolerance on that value
    outcome: Outcome
    bounds: tuple[Vector, Vector]  # which x meets exactly

    @property
    def x(self) -> Vector:
        assert self.outcome.answer is not None
        return self.outcome.answer.x


class Incumbent:
    def __init__(
        self,
        reading: Reading | None,
        read: Structure,
        goal: Goal,
        effort: Effort,
    ) -> None:

        self._reading, self._model, self._rows, self._links = (
            reading,
            read.rest,
            read.rows,
            read.links,
        )
        self._goal, self._effort = goal, effort
        self.best: Whole | None = None
        self.cutoff = np.inf  # a node with this bound holds nothing that is worth finding
        self._known: dict[bytes, float | None] = {}

    def offer(self, values: Vector) -> float | None:
        """The least bound at these whole numbers: infinite if they are infeasible, and None if the
        solve could not tell."""
        key = (values + 0.0).tobytes()
        if key not in self._known:
            if len(self._known) >= REMEMBERED:
                self._known.clear()
            self._known[key] = self._solved(values + 0.0)
        return self._known[key]

    def _solved(self, values: Vector) -> float | None:
        rows = self._rows
        lower, upper, own = rows.lower.copy(), rows.upper.copy(), rows.integers
        lower[own], upper[own] = np.maximum(lower[own], values), np.minimum(upper[own], values)
        if rows.propagated(lower, upper) is None:
            return np.inf
        fixed = rows.substituted(values)
        self._links.impose(fixed.lower, fixed.upper)
        terms = tuple(
            _held(term, fixed.lower, fixed.lower == fixed.upper) for term in self._model.terms
        )
        model = replace(self._model, terms=terms + fixed.terms())
        simplified = simplify(model)
        if simplified.contradiction is not None:
            return np.inf
        program, settings = simplified.program, self._effort.settings
        verifier = (
            None if self._reading is None else Verifier(self._reading, settings, simplified.bounds)
        )
        confirm = None
        if verifier is not None and verifier.needed:
            confirm = partial(error_for_user, simplified, verifier)
        if simplified.squared:
            settings = replace(settings, eps_abs=settings.eps_abs**2)
        start = program.at(np.clip(np.zeros(program.size), program.lower, program.upper))
        found = self._effort.solve(Solver(program), start, settings, confirm=confirm, is_kept=True)
        outcome = conclude(simplified, found)
        if outcome.status == UNBOUNDED:
            raise Unbounded
        if outcome.status != OPTIMAL:
            return np.inf if outcome.status == INFEASIBLE else None
        trial, in_model = found.trial, partial(objective_of_model, model, simplified)
        value = in_model(trial.objective)
        allowed = in_model(trial.objective + trial.allowed) - value
        if self.best is None or value < self.best.value:
            self.best = Whole(
                value, allowed, replace(outcome, objective=value), simplified.bounds()
            )
            self.cutoff = self._goal.cutoff(value, allowed)
        return self._goal.as_bound(value - allowed * min(trial.gap, 1.0))


def _held(term: Term, x: Vector, is_fixed: Mask) -> Term:
    """A cone on a plain variable is kept exactly, by moving all its entries. So the fixed ones
    become its constants."""
    where, function = term.selection, term.function
    if where is None or function.finite or function.group == 1:
        return term
    if not (own := is_fixed[where.indices]).any():
        return term
    offset = term.argument(np.where(is_fixed, x, 0.0))
    return replace(term, map=Selection(where.indices, where.scales * ~own, x.size), offset=offset)
