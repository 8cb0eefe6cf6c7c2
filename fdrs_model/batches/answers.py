"""The answers of a batch, as they are filled in. Variables and constraints go by their places."""

import threading
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.answers.writing import is_empty
from fdrs_model.canon.expressions.copies import with_arguments
from fdrs_model.linear.arrays import Indices, Mask, Vector
from fdrs_model.parametric.form import Form
from fdrs_model.parametric.solutions import Solutions
from fdrs_model.parametric.stacks import Stack
from fdrs_model.parametric.twins import Twin


def _blank(leaves: list[Any], count: int) -> list[Stack]:
    kinds = (complex if leaf.is_complex() else float for leaf in leaves)
    return [np.full((count, *v.shape), np.nan, k) for v, k in zip(leaves, kinds, strict=True)]


class Answers:
    def __init__(self, variables: list[Any], constraints: list[Any], count: int) -> None:
        self.points = _blank(variables, count)
        self.values = np.full(count, np.nan)
        self.statuses = np.full(count, cp.USER_LIMIT, dtype=object)
        self.done: Mask = np.zeros(count, dtype=bool)
        self.errors: dict[int, Exception] = {}
        self._duals: dict[tuple[int, int], Stack] = {}  # by the constraint, and its dual variable
        self._constraints = constraints
        self._raw: list[tuple[Form, Indices, Solutions]] = []  # whose duals are not yet restored
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        self.restore_duals()
        return vars(self) | {"_constraints": [], "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def add_solved(self, which: Indices, form: Form, found: Solutions, values: Vector) -> None:
        for stack, own in zip(self.points, form.point(found.x).values(), strict=True):
            stack[which] = own
        self._raw.append((form, which, found))
        self.values[which], self.statuses[which], self.done[which] = values, cp.OPTIMAL, True

    def add_twin(self, k: int, twin: Twin) -> None:
        for stack, own in zip(self.points, twin.point(), strict=True):
            stack[k] = np.nan if own is None else own
        with self._lock:
            for place, constraint in enumerate(twin.problem.constraints):
                self._add_duals(k, place, constraint)
        value = twin.problem.value
        self.values[k] = np.nan if value is None else value
        self.statuses[k], self.done[k] = twin.problem.status, True

    def add_error(self, k: int, error: Exception) -> None:
        self.errors[k], self.statuses[k], self.done[k] = error, cp.SOLVER_ERROR, True

    def add_piece(self, which: Indices, piece: "Answers") -> None:
        for stack, own in zip(self.points, piece.points, strict=True):
            stack[which] = own
        for key, own in piece._duals.items():
            self._room_for(key, own[0])[which] = own
        self.errors |= {int(which[k]): error for k, error in piece.errors.items()}
        self.values[which], self.statuses[which] = piece.values, piece.statuses
        self.done[which] = piece.done

    def _room_for(self, key: tuple[int, int], dual: Any) -> Stack:
        if (stack := self._duals.get(key)) is None:
            stack = np.full((len(self.done), *np.shape(dual)), np.nan)
        self._duals[key] = stack.astype(np.result_type(stack, dual), copy=False)
        return self._duals[key]

    def _add_duals(self, k: int, place: int, constraint: Any) -> None:
        for part, leaf in enumerate(constraint.dual_variables):
            if (dual := leaf.value) is not None:
                self._room_for((place, part), dual)[k] = dual

    def restore_duals(self) -> None:
        """Most batches are never asked for duals, which take as long as a small solve."""
        with self._lock, np.errstate(all="ignore"):
            blanks = list(map(_blank_constraint, self._constraints)) if self._raw else []
            while self._raw:
                form, which, found = self._raw[-1]
                for k, *own in zip(which, found.x, found.points, found.duals, strict=True):
                    duals = form.duals(*own)
                    for place, constraint in enumerate(blanks):
                        if not is_empty(dual := duals.get(self._constraints[place].id, ())):
                            constraint.save_dual_value(dual)
                            self._add_duals(k, place, constraint)
                self._raw.pop()

    def duals(self, place: int, constraint: Any) -> list[Stack]:
        self.restore_duals()
        leaves = enumerate(constraint.dual_variables)
        return [
            self._duals[key]
            if (key := (place, k)) in self._duals
            else _blank([v], len(self.done))[0]
            for k, v in leaves
        ]


def _blank_constraint(constraint: Any) -> Any:
    """One whose duals can be written, as CVXPY shapes them on the way in."""
    blank = with_arguments(constraint, constraint.args)
    blank.dual_variables = [cp.Variable(leaf.shape) for leaf in constraint.dual_variables]
    return blank
