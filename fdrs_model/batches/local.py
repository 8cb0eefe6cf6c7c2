"""A batch on this machine's threads: the core's loop first, and whole solves for what it leaves."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.batches.answers import Answers
from fdrs_model.engine.settings import Settings
from fdrs_model.linear.memory import memory_limit
from fdrs_model.parametric.evaluation import Stacked
from fdrs_model.parametric.form import Form
from fdrs_model.parametric.in_core import InCore
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.solutions import audited
from fdrs_model.parametric.stacks import Values, taken
from fdrs_model.parametric.store import Store
from fdrs_model.parametric.threads import pieces, share_out
from fdrs_model.solving.options import parse
from fdrs_model.solving.workspace import Workspace

AIM = 0.03  # tolerances, down to which a point that has passed is improved
FEWEST = 2  # instances, from which a form repays its reading
LONGEST_RUN = 16  # of whole solves on one twin, each starting from the last
TRIAL, BUSY = 0.05, 1.45  # after so many seconds, threads must have kept so many cores at work
ROOM = 10_000  # bytes for each entry of the variables, in each thread
NOT_CONVEX = (cp.DCPError, cp.error.DGPError, cp.error.DQCPError)


@dataclass(eq=False)
class Local:
    problem: cp.Problem
    values: Values
    options: dict[str, Any]  # of each solve
    answers: Answers
    threads: int
    deadline: float  # on the clock of `time.time`
    on_progress: Callable[[], None] = lambda: None
    pace: float | None = None  # seconds for an instance, where threads were of no use
    _stop: threading.Event = field(default_factory=threading.Event)

    def run(self) -> None:
        store, done = Store.of(self.problem, list(self.values)), self.answers.done
        threads = 1 if store.is_serial or self.options.get("callback") else self.threads
        settings, grammar = parse(self.problem, (), self.options)
        is_steered = settings.step is not None or settings.relaxation is not None
        is_special = settings.plain or settings.callback or is_steered or grammar.gp
        if done.size >= FEWEST and not (
            is_special or Workspace.of(self.problem).reading.is_complex
        ):
            prepared = store.prepared(self.values, done.size)
            if (form := prepared.form) and (core := prepared.core):
                parts = pieces(done.size, threads, core.most_at_once)
                work = lambda part: self._in_core(form, core, settings, part)  # noqa: E731
                share_out(work, parts, threads, self._stop, is_small=True)
                if 2 * done.sum() < done.size:
                    store.forget()
        self.solve_the_rest(threads)

    def solve_the_rest(self, threads: int) -> None:
        """Several threads give up, and set `pace`, once they only take turns at the GIL."""
        store, done = Store.of(self.problem, list(self.values)), self.answers.done
        left, began = np.flatnonzero(~done), (time.perf_counter(), time.process_time())
        unknowns = sum(leaf.size for leaf in Workspace.of(self.problem).reading.variables)
        threads = int(np.clip(memory_limit() / (ROOM * (1 + unknowns)), 1, threads))
        is_shared, self.pace = threads > 1, None

        def goes_on() -> bool:
            seconds = time.perf_counter() - began[0]
            solved = np.count_nonzero(done) - (done.size - left.size) if is_shared else 0
            if seconds > TRIAL and solved >= 2 * threads and left.size - solved >= 2 * threads:
                busy = (time.process_time() - began[1]) / seconds
                self.pace = self.pace or (seconds / solved if busy < BUSY else None)
            return self.pace is None and not self._stop.is_set()

        runs = [left[part] for part in pieces(left.size, threads, LONGEST_RUN)]
        share_out(lambda run: self._one_by_one(store, run, goes_on), runs, threads, self._stop)

    def _in_core(self, form: Form, core: InCore, settings: Settings, part: slice) -> None:
        if (seconds := self.deadline - time.time()) <= 0:
            return
        values = taken(self.values, part)
        numbers = Numbers(form, form.theta(Stacked(values, part.stop - part.start, form.varies)))
        found = core.solve(numbers, settings, AIM, seconds)
        sound, objectives = audited(form, values, found, settings)
        which = np.flatnonzero(sound)
        if which.size:
            self.answers.add_solved(part.start + which, form, found[which], objectives[which])
        self.on_progress()

    def _one_by_one(self, store: Store, run: np.ndarray, goes_on: Callable[[], bool]) -> None:
        twin, options = store.borrow_twin(), dict(self.options)
        if threading.current_thread() is not threading.main_thread() and self.threads > 1:
            options.setdefault("callback", lambda _: self._stop.is_set())  # to hear of Ctrl-C
        for k in run.tolist():
            if (seconds := self.deadline - time.time()) <= 0 or not goes_on():
                break
            limit = {} if seconds == np.inf else {"time_limit": seconds}
            try:
                twin.solve([stack[k] for stack in self.values.values()], options | limit)
            except (ValueError, MemoryError, cp.SolverError, *NOT_CONVEX) as error:
                self.answers.add_error(k, error.with_traceback(None))
            else:
                self.answers.add_twin(k, twin)
            self.on_progress()
        store.twins.append(twin)
