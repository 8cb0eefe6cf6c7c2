"""`requires_grad=True`, `problem.backward()` and `problem.derivative()`, with CVXPY's meaning."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.derivatives.attributes import allowed_part, by_free_entries
from fdrs_model.derivatives.doubts import (
    Doubts,
    checked_smoothing,
    require_no_integers,
    require_solution,
)
from fdrs_model.derivatives.instance import Instance, solved_instance
from fdrs_model.parametric.values import named
from fdrs_model.solving.options import OF_DERIVATIVES
from fdrs_model.solving.scope import with_room
from fdrs_model.solving.workspace import Workspace

KEY = "FDRS derivative"


class Kept:
    """On the problem, from its last solve with `requires_grad`. A copy of the problem has none."""

    def __init__(self) -> None:
        self.doubts = Doubts()
        self.instance: Instance | None = None
        self.solution: Any = None  # by which a later solve, of any solver, is known

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()


def kept(problem: cp.Problem) -> Kept | None:
    """None unless the problem's last solve was ours, with `requires_grad`."""
    own = problem._solver_cache.get(KEY)
    return own if own and own.solution is not None and own.solution is problem._solution else None


def solve(problem: cp.Problem, options: dict[str, Any], plain_solve: Callable[..., float]) -> float:
    smoothing = checked_smoothing(options.get("smoothing"))
    if not options.get("requires_grad") and smoothing:
        raise ValueError("smoothing changes only the derivative, so it needs requires_grad=True.")
    rest = {name: value for name, value in options.items() if name not in OF_DERIVATIVES}
    if not options.get("requires_grad"):
        return plain_solve(problem, **rest)
    reading = with_room(Workspace.of)(problem).reading
    require_no_integers(problem)
    value = plain_solve(problem, **rest)
    own = problem._solver_cache.setdefault(KEY, Kept())
    own.solution, own.instance = None, None
    if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        own.instance = with_room(solved_instance)(problem, reading.parameters, rest, smoothing)
    own.solution = problem._solution
    return value


def _given(leaf: Any, name: str, default: float) -> Any:
    """As a stack of one."""
    if (value := getattr(leaf, name, None)) is None:
        return np.full((1, *leaf.shape), default)
    kind = complex if leaf.is_complex() else float
    array = np.asarray(dense(value) if leaf.is_complex() else np.real(dense(value)), kind)
    if array.shape not in (leaf.shape, ()) and not array.size == leaf.size == 1:
        raise ValueError(
            f"The {name} of {named(leaf)} has shape {array.shape}, and needs {leaf.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"The {name} of {named(leaf)} contains NaN or an infinite value.")
    return np.broadcast_to(array.squeeze() if array.size == 1 else array, leaf.shape)[None]


def _instance(problem: cp.Problem, own: Kept) -> Instance:
    require_solution(problem.status)
    assert own.instance is not None
    return own.instance


def gradients(instance: Instance, doubts: Doubts, default: float) -> dict[Any, Any]:
    """Each parameter's, from those that the variables hold."""
    given = {leaf: _given(leaf, "gradient", default) for leaf in instance.point}
    found, own = with_room(instance.backward)(given, list(instance.values))
    doubts.report(own)
    return {
        leaf: found[leaf][0] if leaf in found else np.zeros(leaf.shape) for leaf in instance.values
    }


def backward(problem: cp.Problem, own: Kept) -> None:
    for leaf, gradient in gradients(_instance(problem, own), own.doubts, 1.0).items():
        leaf.gradient = np.array(by_free_entries(leaf, gradient))


def derivative(problem: cp.Problem, own: Kept) -> None:
    instance = _instance(problem, own)
    changes = {leaf: allowed_part(leaf, _given(leaf, "delta", 0.0)) for leaf in instance.values}
    found, doubts = with_room(instance.forward)(changes)
    own.doubts.report(doubts)
    for leaf in instance.point:
        leaf.delta = np.array(found[leaf][0])
