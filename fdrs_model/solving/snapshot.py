"""A problem as it was read at one moment, which later solves leave alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.variables import Placement
from fdrs_model.canon.affine.walk import Fragment
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.linear.arrays import Indices
from fdrs_model.planning.model import Model
from fdrs_model.planning.rewrites.simplify import Simplified
from fdrs_model.solving.reductions import reduced
from fdrs_model.solving.workspace import Workspace

NONE = np.zeros(0, dtype=np.intp)
_NODE, _FRAGMENT, _LOWERED = map(attrgetter, ("node", "fragment", "source.lowered"))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """It holds references only, so every solve can afford one."""

    objective: Any  # as the user wrote them; the problem itself would bring its caches along
    constraints: list[Any]
    reduction: str | None  # "gp", "qcp" or "complex", if CVXPY rewrote the problem first
    model: Model
    simplified: Simplified
    plain: bool
    nodes: tuple[Any, ...]  # each addend, constraint and variable with attributes, as it was read
    fragments: tuple[Fragment, ...]
    lowered: tuple[tuple[type, ...], ...]  # the atoms of each that became cones
    addends: int  # the first so many nodes are the objective's
    integers: Indices  # the columns that must be whole
    placements: tuple[Placement, ...]  # of the variables, if there are any such

    @staticmethod
    def of(problem: cp.Problem, workspace: Workspace, plain: bool, rules: str | None) -> "Snapshot":
        """`rules` is "gp" or "qcp" where the user asked for them."""
        reading = workspace.reading
        model, items = reading.last_model, reading.items
        return Snapshot(
            problem.objective,
            problem.constraints,
            None if reading.problem is problem else rules or "complex",
            model,
            workspace.simplified(model, plain),
            plain,
            tuple(map(_NODE, items)),
            tuple(map(_FRAGMENT, items)),
            tuple(map(_LOWERED, items)),
            len(reading.addends),
            reading.reader.integers() if reading.has_integers else NONE,
            tuple(
                reading.reader.placements[v.id] for v in reading.variables * reading.has_integers
            ),
        )

    @property
    def size(self) -> int:
        """Of the user's own variables."""
        parts = (self.objective, *self.constraints)
        return sum({leaf.id: leaf.size for part in parts for leaf in part.variables()}.values())

    def names(self) -> Iterator[str]:
        """For each fragment. A reduction renames every variable, but keeps constraints' ids."""
        written = {constraint.id: constraint for constraint in self.constraints}
        name = ""
        for k, (node, fragment) in enumerate(zip(self.nodes, self.fragments, strict=True)):
            if self.reduction is None:
                name = fragment.source.describe()
            elif k < self.addends and self.reduction != "qcp":
                name = describe(self.objective.expr)
            elif isinstance(node, cp.Constraint) and node.id in written:
                name = describe(written[node.id])
            elif not (isinstance(node, cp.Constraint) and self.reduction == "complex"):
                name = "(added by the rewriting)"  # but an imaginary part follows its real one
            yield name


def read(problem: cp.Problem, plain: bool, gp: bool) -> Snapshot:
    """Read the problem afresh, leaving what its own solves keep as it is."""
    twin = cp.Problem(problem.objective, problem.constraints)
    workspace = Workspace.of(twin)
    if gp or workspace.reading.is_complex:
        return Snapshot.of(
            twin, Workspace.of(reduced(workspace.reading, gp).problem), plain, "gp" if gp else None
        )
    try:
        return Snapshot.of(twin, workspace, plain, None)
    except cp.DCPError as error:
        if problem.is_dgp():
            raise cp.DCPError(f"{error} It is a geometric program: pass gp=True.") from None
        if problem.is_dqcp() and not problem.is_dcp():
            raise cp.DCPError(
                f"{error} It is quasiconvex: solve(method='fdrs', qcp=True) bisects over many "
                "convex problems, so it has no one splitting."
            ) from None
        raise
