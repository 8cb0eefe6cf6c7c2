"""One solve as it is watched: the callback, the progress, and the Result at its end."""

import sys
import time
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.engine.budget import Budget, Check
from fdrs_model.engine.settings import Settings
from fdrs_model.linear import forks
from fdrs_model.linear.arrays import Vector
from fdrs_model.reports.explanation import explain
from fdrs_model.reports.iterate import Iterate
from fdrs_model.reports.progress import Progress
from fdrs_model.reports.result import Result
from fdrs_model.reports.runaways import moving
from fdrs_model.reports.splitting import ModelSplitting
from fdrs_model.solving.reductions import Grammar
from fdrs_model.solving.snapshot import Snapshot
from fdrs_model.solving.solve import Solved
from fdrs_model.solving.solver import Solver
from fdrs_model.solving.workspace import Workspace


class _CallbackFailed(BaseException):
    """Carries the callback's exception past the engine, which takes some kinds for its own."""


class Watch:
    """A context for the solve, which ends the progress line however the solve ends."""

    def __init__(self, problem: cp.Problem, settings: Settings, grammar: Grammar) -> None:
        self.budget = Budget(settings)
        self._problem, self._settings, self._grammar = problem, settings, grammar
        self._snapshot: Snapshot | None = None
        self._progress = Progress(sys.stdout) if settings.verbose else None
        if settings.callback is not None or settings.verbose:
            self._error_handling = np.geterr()  # the solve turns NumPy's warnings off
            self.budget.observe = self._observe

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if self._progress is not None:
            self._progress.close()
        if isinstance(error, _CallbackFailed):
            original = error.args[0]
            raise original from original.__cause__

    def planned(self, workspace: Workspace) -> None:
        """Called once the problem is read, before any iteration."""
        snapshot = self._snapshot = self._snap(workspace)
        if self._progress is not None:
            # The solver that the solve will use, so that printing it makes none of it twice.
            solver = workspace.solver_for if self._settings.warm_start else Solver
            routes = None if snapshot.plain else solver(snapshot.simplified.program).routes
            steered = self._settings.step is not None or self._settings.relaxation is not None
            table = explain(snapshot, routes, ("lifted",) * steered, [])
            self._progress.say(f"FDRS: {table.text()}\n")

    def result(self, solved: Solved) -> Result:
        budget, snapshot, tolerance = self.budget, self._snapshot, self._settings.tolerance
        if snapshot is None and solved.workspace is not None:
            snapshot = self._snap(solved.workspace)
        now = time.perf_counter()
        first = budget.first_iteration or now
        reading = min(solved.seconds.get("reading", 0.0), first - budget.started)
        seconds = {"reading": reading, "planning": first - budget.started - reading}
        seconds |= budget.stage_seconds
        seconds["other"] = max(now - first - sum(budget.stage_seconds.values()), 0.0)
        primal, dual, gap = solved.errors
        last = budget.history[-1] if budget.history and not self._grammar.qcp else None
        tree = last if last is not None and last.bound is not None else None
        result = Result(
            solved.solution.status,
            tolerance * primal,
            tolerance * dual,
            tolerance * gap if tree is None else tree.gap,
            tolerance,
            budget.iterations,
            budget.stage_iterations,
            seconds,
            budget.history,
            None if snapshot is None else ModelSplitting(snapshot, tuple(budget.stage_iterations)),
            bound=None if tree is None else tree.bound,
            nodes=0 if tree is None else tree.nodes,
            ray=None if solved.ray is None else moving(self._variables(), solved.ray),
            _is_geometric=self._grammar.gp,
        )
        if self._progress is not None:
            self._progress.say(str(result))
        return result

    def _variables(self) -> list[Any]:
        return Workspace.of(self._problem).reading.variables

    def _snap(self, workspace: Workspace) -> Snapshot:
        rules = "gp" if self._grammar.gp else "qcp" if self._grammar.qcp else None
        return Snapshot.of(self._problem, workspace, bool(self._settings.plain), rules)

    def _observe(self, check: Check, origin: Vector | None, x: Vector | None) -> bool:
        if self._progress is not None:
            self._progress.update(check)
        if self._settings.callback is None:
            return False
        iterate = Iterate(self._problem, self.budget.ways_back, origin, x)
        try:
            with np.errstate(**self._error_handling), check._valued(iterate.value):
                answer = forks.resting(self._settings.callback, check)
        except Exception as error:
            raise _CallbackFailed(error) from None
        return answer is True or answer is np.True_  # not the count that a `write` returns
