"""A node's convex relaxation, on one `Solver` whose bounds alone change. It takes every atom."""

from dataclasses import dataclass, replace

import numpy as np

from fdrs_model.engine.monitor import CUT_OFF, INFEASIBLE, OPTIMAL
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.integers.effort import Effort
from fdrs_model.integers.structure.units import LooseRows
from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.linear.composite import widened
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Answer, Model
from fdrs_model.planning.rewrites.simplify import simplify
from fdrs_model.solving.solver import UNBOUNDED, Solver


@dataclass(frozen=True, eq=False)
class Relaxed:
    """`pulls` is zero but for the steered columns."""

    bound: float  # −∞ where the solve has proved none
    x: Vector | None = None
    pulls: Vector | None = None  # the multipliers of their bounds, which are negative at lower ones
    is_unbounded: bool = False


class Relaxation:
    def __init__(
        self,
        model: Model,
        steered: Indices,
        size: int,
        effort: Effort,
        loose: LooseRows | None = None,
    ) -> None:
        """The `steered` columns have no bounds in `model`, and no rewrite touches them."""
        self._steered, self._size, self._effort = steered, size, effort
        whole = np.zeros(model.size, dtype=bool)
        whole[steered] = True
        if loose is not None:
            whole[loose.continuous.indices] = True
        simplified = simplify(model, whole=whole)
        self._is_contradictory = simplified.contradiction is not None
        self._program = simplified.program
        self._restore = simplified.restore
        places = simplified.kept.searchsorted(steered)
        self._where, self._zeros = (
            Selection(places, None, self._program.size),
            np.zeros(places.size),
        )
        self._loose = loose
        if loose is not None:
            rows = widened(Sparse(loose.continuous), model.size).columns(simplified.kept)
            self._loose_term = Term(Box(loose.low, loose.high), rows, np.zeros(loose.low.size))
        self._solver: Solver | None = None
        self._start: Candidate | None = None

    def _within(self, lower: Vector, upper: Vector) -> Program:
        program, key = self._program, self._where.key
        box = Box(lower[self._steered], np.maximum(upper, lower)[self._steered])
        ends = program.lower.copy(), program.upper.copy()
        ends[0][key], ends[1][key] = box.lower, box.upper
        proximal = Term(box, self._where, self._zeros), *program.proximal
        if self._loose is not None:
            proximal += (replace(self._loose_term, function=self._loose.box(lower, upper)),)
        return replace(program, proximal=proximal, lower=ends[0], upper=ends[1])

    def solve(self, lower: Vector, upper: Vector, cutoff: float = np.inf) -> Relaxed:
        """It stops once its bound passes the `cutoff`."""
        if self._is_contradictory:
            return Relaxed(np.inf)
        program, effort, start = self._within(lower, upper), self._effort, self._start
        if self._solver is None:
            self._solver, settings = Solver(program), effort.settings
        else:
            self._solver.update(program)
            settings = effort.for_nodes
        cold = start or program.at(np.clip(np.zeros(program.size), program.lower, program.upper))
        found = effort.solve(self._solver, cold, settings, start is not None, cutoff=cutoff)
        trial = found.trial
        if found.verdict == INFEASIBLE:
            return Relaxed(np.inf)
        if found.verdict == UNBOUNDED:
            return Relaxed(-np.inf, is_unbounded=True)
        x = self._restore(Answer(np.nan_to_num(trial.point.x, posinf=0.0, neginf=0.0), {})).x
        x, pulls = x[: self._size], np.zeros(self._size)

        if found.verdict not in (OPTIMAL, CUT_OFF):
            return Relaxed(-np.inf, x)
        self._start, pulls[self._steered] = trial.point, trial.point.duals[0]
        return Relaxed(trial.bound, x, pulls)
