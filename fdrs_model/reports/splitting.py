"""The splitting as users see it: built from f, g and V, or from a CVXPY problem."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp

from fdrs_model.engine.program import Program
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.planning.engine_choice import Engines
from fdrs_model.planning.rewrites.simplify import simplify
from fdrs_model.planning.routes import Routes
from fdrs_model.reports import explanation
from fdrs_model.reports.bounds_plot import plot_bounds
from fdrs_model.reports.table import Shown, Table
from fdrs_model.solving.scope import with_room
from fdrs_model.solving.snapshot import Snapshot, read
from fdrs_model.theory import audit
from fdrs_model.theory.algorithm.on_programs import plain_splitting
from fdrs_model.theory.algorithm.run import Constant
from fdrs_model.theory.algorithm.splitting import PlainSplitting


class Splitting(Shown, PlainSplitting):
    """minimize f(x) + g(x) subject to x in V. Print it, `iterate` it or `solve` it.

    f is a `Proximable` and g a `Smooth`; either may be None, for zero. V is a `Subspace`, a matrix
    A for {x : Ax = 0}, or None for the whole space; the size of x then comes from `start`, or from
    a `size` attribute of f or g. Set `quadratic = True` on a g whose gradient is affine, and β_V is
    computed exactly. `fm.split` builds one from a CVXPY problem.
    """

    def plot_bounds(
        self, iterations: int = 1000, names: Sequence[str] | None = None, **options: Any
    ) -> Any:
        """A Matplotlib figure of a plain run against the bounds proved for it.

        `options` are those of `fdrs_model.theory.audit`, such as step, relaxation and start. Every
        iterate is kept, so it suits small problems.
        """
        return plot_bounds(audit(self, iterations, **options), names)

    def _table(self) -> Table:
        parts = (("f", self.f, "used through its prox"), ("g", self.g, "used through its gradient"))
        rows = tuple(
            (type(part).__name__, role, why)
            for role, part, why in parts
            if not isinstance(part, Constant)
        )
        size = f", in {self.V.size:,} variables" if self.V.size else ""
        notes = tuple(explanation.constants(self))
        title = f"minimize f + g over V{size}"
        return Table(title, ("term", "role", "why"), rows, notes, wraps=True)

    def __repr__(self) -> str:
        return "<Splitting: print it to see its terms>"


class ModelSplitting(Splitting):
    """The splitting of a CVXPY problem. Nothing is worked out until it is looked at.

    A tuned splitting prints the roles and the route of the default solve, which rescales as it
    runs. Its `f`, `g`, `V`, `beta`, `beta_v` and `iterate` are those of the plain form of the same
    problem, which only `fm.split(problem, plain=True)` prints.
    """

    def __init__(self, snapshot: Snapshot, stages: tuple[str, ...] = ()) -> None:
        self._snapshot, self._stages = snapshot, stages

    @cached_property
    def _plain_program(self) -> Program:
        snapshot = self._snapshot
        if snapshot.plain:
            return snapshot.simplified.program
        return with_room(simplify)(snapshot.model, plain=True).program

    @cached_property
    def _plain(self) -> PlainSplitting:
        return plain_splitting(self._plain_program)

    @cached_property
    def f(self) -> Any:  # type: ignore[override]
        return self._plain.f

    @cached_property
    def g(self) -> Any:  # type: ignore[override]
        return self._plain.g

    @cached_property
    def V(self) -> Any:  # type: ignore[override]
        return self._plain.V

    def _constants_are_cheap(self) -> bool:
        remote = any(isinstance(t.function, RemoteSum) for t in self._snapshot.model.terms)
        return not remote and explanation.constants_are_cheap(self._plain_program)

    @with_room
    def _table(self) -> Table:
        snapshot, tuned = self._snapshot, not self._snapshot.plain
        if tuned:
            constants = []
        elif "beta_v" in vars(self) or self._constants_are_cheap():
            constants = explanation.constants(self)
        else:
            constants = explanation.PUT_OFF
        routes = Routes(Engines(snapshot.simplified.program)) if tuned else None
        return explanation.explain(snapshot, routes, self._stages, constants)


@with_room
def split(problem: cp.Problem, plain: bool = False, *, gp: bool = False) -> Splitting:
    """How FDRS splits the problem into f, g and V, at the parameters' present values.

    With `plain=True` it is the splitting of the paper's Algorithm 1. Without, it prints what a
    default solve does, and `f`, `g`, `V`, `beta`, `beta_v` and `iterate` are still the plain
    form's. The problem is left as it was.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"fm.split takes a cvxpy.Problem, and got a {type(problem).__name__}.")
    return ModelSplitting(read(problem, bool(plain), gp))
