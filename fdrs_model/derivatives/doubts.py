"""What is said where a solution has no derivative, and where there is no solution."""

from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.variables import is_marked
from fdrs_model.canon.caller import warn
from fdrs_model.derivatives.linearization import Doubt
from fdrs_model.parametric.twins import nodes
from fdrs_model.parametric.values import named
from fdrs_model.solving.workspace import Workspace

REASONS = {
    Doubt.CORNER: "it is at a corner, where the derivative is that of one side",
    Doubt.MANY_SOLUTIONS: "it is not unique, so the derivative is the one of least norm",
    Doubt.MANY_DUALS: "more constraints hold it than it needs, so the derivative is of least norm",
}


class Doubts:
    """Each is mentioned once, for one problem or one layer."""

    def __init__(self) -> None:
        self._mentioned = Doubt(0)

    def report(self, doubts: Any, batched: bool = False) -> None:
        """An inaccurate derivative is an error, as a single warning would not do for it."""
        doubts = np.atleast_1d(doubts)
        for doubt in Doubt:
            if not (which := np.flatnonzero(doubts & doubt)).size or doubt in self._mentioned:
                continue
            where = f" of instance {which[0]}" * batched
            if doubt is Doubt.UNCONVERGED:
                raise cp.SolverError(
                    f"The solution{where} has no derivative that FDRS can find: it is infinite, or "
                    "the problem is too ill-conditioned there. Try smoothing=."
                )
            self._mentioned |= doubt
            advice = " smoothing= makes it unique." * (doubt is Doubt.MANY_SOLUTIONS)
            warn(f"The solution{where} is not differentiable: {REASONS[doubt]}.{advice}")


def require_solution(status: str, where: str = "") -> None:
    if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise cp.SolverError(
            f"The problem{where} has no solution to differentiate: its status is {status!r}."
        )


def require_no_integers(problem: cp.Problem) -> None:
    if not (reading := Workspace.of(problem).reading).has_integers:
        return
    names = [f"the variable {named(leaf)}" for leaf in reading.variables if is_marked(leaf)]
    names += ["a FiniteSet" for own in nodes(problem) if isinstance(own, cp.FiniteSet)]
    if names:
        raise cp.SolverError(
            f"A problem with integers has no derivative, and this one has them in {names[0]}. "
            "Differentiate its relaxation, or fix the integers by parameters."
        )


def checked_smoothing(smoothing: Any) -> float:
    if smoothing is None:
        return 0.0
    if (
        isinstance(smoothing, bool)
        or not isinstance(smoothing, Real)
        or not 0 <= float(smoothing) < np.inf
    ):
        raise ValueError(f"smoothing must be a finite number, zero or more, and is {smoothing!r}.")
    return float(smoothing)
