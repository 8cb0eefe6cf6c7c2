"""What a problem keeps between solves: its reading, rewrites and solver, and its last point."""

from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.answers.writing import KEY
from fdrs_model.canon.problem import Reading
from fdrs_model.engine.monitor import OPTIMAL
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector
from fdrs_model.planning.model import Model
from fdrs_model.planning.rewrites.memory import Memory
from fdrs_model.planning.rewrites.simplify import Simplified, simplify
from fdrs_model.solving.outcome import Outcome
from fdrs_model.solving.solver import Solver


class Workspace:
    """Kept on the problem. Copies of the problem have other variables, so they start empty."""

    def __init__(self, problem: cp.Problem | None = None) -> None:
        self._reading = None if problem is None else Reading(problem)
        self.solver: Solver | None = None
        self.is_logarithm = False  # of a geometric problem
        self._simplified: tuple[Model, bool, Simplified] | None = None
        self._memory = Memory()
        self._last: Candidate | None = None
        self._terms: tuple[Term, ...] = ()  # those of the last point
        self._written: Vector | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, ()

    @staticmethod
    def of(problem: cp.Problem) -> "Workspace":
        kept = problem._solver_cache.get(KEY)
        if kept is None or kept._reading is None or kept._reading.problem is not problem:
            kept = problem._solver_cache[KEY] = Workspace(problem)
        return kept

    @property
    def reading(self) -> Reading:
        assert self._reading is not None
        return self._reading

    def simplified(self, model: Model, plain: bool) -> Simplified:
        if self._simplified is None or self._simplified[:2] != (model, plain):
            self._simplified = model, plain, simplify(model, plain, self._memory)
        return self._simplified[2]

    def solver_for(self, program: Program, warm: bool = True) -> Solver:
        kept, self.solver = self.solver, None  # an update that is cut short leaves nothing behind
        if not warm or kept is None:
            kept = Solver(program)
        elif kept.program is not program or kept.engines.is_outdated:
            kept.update(program)
        self.solver = kept
        return kept

    def start(self, simplified: Simplified, warm: bool) -> tuple[Candidate, bool]:
        """Where to begin, and whether that is a warm start. The variables' values
        replace our last point if the user changed them."""
        program, held = simplified.program, self.reading.start() if warm else None
        last, self._last, own = self._last, None, slice(self.reading.reader.declared)
        terms, self._terms = self._terms, program.proximal
        assert self.solver is not None
        if held is None or self.solver.engines.main.is_far(simplified.entering(held)):
            return program.at(np.zeros(program.size)), False
        if self._written is None or held[own].tobytes() != self._written[own].tobytes():
            last = None
        if last is None or last.x.size != program.size:
            return program.at(simplified.entering(held)), True
        if [term.size for term in terms] != [term.size for term in program.proximal]:
            return program.at(last.x), True
        triples = zip(terms, program.proximal, last.points, strict=True)
        points = [point if old is new else new.argument(last.x) for old, new, point in triples]
        return Candidate(last.x, points, last.duals), True

    def keep(self, outcome: Outcome, written: Vector | None) -> None:
        """`written` is the point that the user's variables now hold."""
        trial, self._written = outcome.trial, written
        self._last = trial.point if trial is not None and trial.error < np.inf else None
        if outcome.status != OPTIMAL:
            self.solver = None  # its steps have run off after a solution that is not there
