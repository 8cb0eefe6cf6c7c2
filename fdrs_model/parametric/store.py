"""What a problem keeps from one batch to the next: its forms and its twins."""

import threading
from collections.abc import Hashable
from typing import Any

import cvxpy as cp

from fdrs_model.canon.expressions.constants import Data
from fdrs_model.parametric.evaluation import Stacked
from fdrs_model.parametric.form import Form
from fdrs_model.parametric.in_core import InCore
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.stacks import Values, taken
from fdrs_model.parametric.stand_ins import Unfit
from fdrs_model.parametric.twins import Twin, runs_users_code
from fdrs_model.solving.workspace import Workspace

KEY = "FDRS instances"
SAMPLED = 16  # instances, whose signs a form is read for
MOST_KEPT = 4  # sets of varying parameters
MOST_ENTRIES = 50_000_000  # of the parameters of one instance, which θ spells out


class Prepared:
    """A form, or None if the problem has none, with the core's loop if that can take it."""

    def __init__(self, problem: cp.Problem, values: Values, count: int, ridge: float) -> None:
        self.form: Form | None = None
        self.core: InCore | None = None
        sample = taken(values, slice(None, None, -(-count // SAMPLED)))
        at = Stacked(sample, len(range(0, count, -(-count // SAMPLED))))
        if sum(leaf.size for leaf in values) > MOST_ENTRIES:
            return
        try:
            self.form = form = Form(problem, Workspace.of(problem).reading.variables, at, ridge)
        except Unfit:
            return
        if (numbers := Numbers(form, form.theta(at))).admitted.any():
            self.core = InCore.of(form, numbers, int(numbers.admitted.argmax()))


class Store:
    """For one set of varying parameters. Copies of the problem start with none."""

    def __init__(self, problem: cp.Problem, parameters: list[Any]) -> None:
        self._problem, self._parameters = problem, parameters
        self._data, self._prepared = Data(), dict[Hashable, Prepared]()
        self.twins: list[Twin] = []  # those that are idle
        self._lock = threading.Lock()
        self.is_serial = runs_users_code(problem)

    @staticmethod
    def of(problem: cp.Problem, parameters: list[Any]) -> "Store":
        kept = problem._solver_cache.setdefault(KEY, _Stores())
        key = id(problem), *map(id, parameters)
        store = kept[key] = kept.pop(key, None) or Store(problem, parameters)
        for old in list(kept)[:-MOST_KEPT]:
            kept.pop(old, None)
        return store

    def prepared(
        self, values: Values, count: int, ridge: float = 0.0, reduced: cp.Problem | None = None
    ) -> Prepared:
        """At the present values of the other parameters. `reduced` stands for the problem."""
        reading, problem = Workspace.of(self._problem).reading, reduced or self._problem
        with self._lock:
            fixed = [own for own in reading.parameters if own not in values]
            changed = self._data.refresh(fixed)
            if self._data.refresh_operators(reading.operators) or changed:
                self.forget()
            if (key := (problem, ridge)) not in self._prepared:
                self._prepared[key] = Prepared(problem, values, count, ridge)
            return self._prepared[key]

    def forget(self) -> None:
        """For when the forms no longer suit, as after data were edited in place."""
        self._prepared = {}

    def borrow_twin(self) -> Twin:
        with self._lock:  # CVXPY changes what it copies, for a moment
            if self.twins:
                return self.twins.pop()
            variables = Workspace.of(self._problem).reading.variables
            return Twin.of(self._problem, self._parameters, variables)


class _Stores(dict[Hashable, Store]):
    def __reduce__(self) -> tuple[Any, ...]:
        return _Stores, ()
