"""The derivative at one solved instance, by its form if it has one, and else by differences."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.answers.audit import GROSS
from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.derivatives.differences import Differences
from fdrs_model.derivatives.linearization import Linearization
from fdrs_model.derivatives.reduced import Reduced
from fdrs_model.derivatives.sharpening import LEAST_FACTOR
from fdrs_model.derivatives.tight import aim, solve_tightly
from fdrs_model.engine.settings import Settings
from fdrs_model.parametric.evaluation import Stacked
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.solutions import Solutions
from fdrs_model.parametric.stacks import Values
from fdrs_model.parametric.store import Prepared, Store
from fdrs_model.solving.options import parse
from fdrs_model.solving.workspace import Workspace

FOR_NEARBY = ("gp", "qcp", "low", "high")  # the options that solves nearby need


def usual(settings: Settings) -> Settings:
    """A derivative's own solves take the usual routes, to the usual tolerances at least."""
    least = Settings()
    eps_abs, eps_rel = min(settings.eps_abs, least.eps_abs), min(settings.eps_rel, least.eps_rel)
    return replace(
        least, eps_abs=eps_abs, eps_rel=eps_rel, max_iters=max(settings.max_iters, least.max_iters)
    )


@dataclass(eq=False)
class Instance:
    """All its arrays are stacks of one. The problem's parameters may have moved on since."""

    problem: cp.Problem
    reduced: Reduced | None  # None for a quasiconvex problem
    values: Values
    point: Values
    objective: float
    options: dict[str, Any]
    smoothing: float

    @cached_property
    def _store(self) -> Store:
        return Store.of(self.problem, list(self.values))

    @cached_property
    def _linearization(self) -> Linearization | None:
        """A form that was kept may be for other signs, or for data that have been edited."""
        for _ in range(2 if self.reduced else 0):
            assert self.reduced is not None
            prepared = self._store.prepared(self.values, 1, self.smoothing, self.reduced.problem)
            if prepared.form is None or (found := self._solved(prepared)) is not None:
                return None if prepared.form is None else found
            self._store.forget()
        return None

    def _solved(self, prepared: Prepared) -> Linearization | None:
        form, reduced = prepared.form, self.reduced
        assert form is not None and reduced is not None
        settings, grammar = parse(self.problem, (), self.options)
        numbers = Numbers(form, form.theta(Stacked(self.values, 1, form.varies)), LEAST_FACTOR)
        found, tight = Solutions.empty(form, 1), usual(settings)
        if prepared.core is not None:
            found = prepared.core.solve(numbers, tight, aim(tight), np.inf)
        if not found.passed[0]:
            start = form.start(reduced.inward({leaf: own[0] for leaf, own in self.point.items()}))
            solve_tightly(numbers, tight, found, start=np.nan_to_num(start))
        theirs = form.sign * (np.log(self.objective) if grammar.gp else self.objective)
        allowed = GROSS * (found.allowed[0] + settings.tolerance * abs(theirs) + settings.eps_abs)
        agrees = self.smoothing or abs(found.objective[0] - theirs) <= allowed
        return Linearization(form, self.values, found) if found.passed[0] and agrees else None

    def _differences(self) -> Differences:
        if self.smoothing:
            raise cp.SolverError(
                "smoothing= is not open to this problem. Add the squares yourself."
            )
        options = {name: self.options[name] for name in FOR_NEARBY if name in self.options}
        return Differences(self._store.borrow_twin(), [v[0] for v in self.values.values()], options)

    @property
    def _variables(self) -> list[Any]:
        return Workspace.of(self.problem).reading.variables

    def backward(self, gradients: Values, wanted: list[Any]) -> tuple[Values, Any]:
        if (exact := self._linearization) is not None and self.reduced is not None:
            point = self.reduced.point(exact.form.point(exact.found.x), 1)
            return exact.backward(self.reduced.pulled(gradients, point), wanted)
        nearby, marks = self._differences(), set(map(id, wanted))
        every = [gradients.get(leaf, np.zeros(leaf.shape)) for leaf in self._variables]
        found = nearby.backward(every, [id(leaf) in marks for leaf in self.values])
        return {k: own[None] for k, own in zip(self.values, found, strict=True)}, int(nearby.doubts)

    def forward(self, changes: Values) -> tuple[Values, Any]:
        if (exact := self._linearization) is not None and self.reduced is not None:
            moves, doubts = exact.forward(changes)
            point = self.reduced.point(exact.form.point(exact.found.x), 1)
            return self.reduced.pushed(moves, point, 1), doubts
        nearby = self._differences()
        found = nearby.forward([changes[leaf][0] for leaf in self.values])
        pairs = zip(self._variables, found, strict=True)
        return {leaf: own[None] for leaf, own in pairs}, int(nearby.doubts)


def solved_instance(
    problem: cp.Problem, parameters: list[Any], options: dict[str, Any], smoothing: float
) -> Instance:
    """At the values and the solution that the problem holds."""
    variables = Workspace.of(problem).reading.variables
    is_quasiconvex = options.get("qcp") and not problem.is_dcp()
    reduced = None if is_quasiconvex else Reduced(problem, bool(options.get("gp")))
    values, point = ({leaf: held(leaf)[None] for leaf in own} for own in (parameters, variables))
    return Instance(problem, reduced, values, point, problem.value, options, smoothing)


def held(leaf: Any) -> Any:
    value = leaf.value if leaf.sparse_idx is None else leaf.value_sparse
    return np.array(dense(value), complex if leaf.is_complex() else float)
