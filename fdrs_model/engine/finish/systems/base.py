"""What every way of solving the Newton system offers, and the refinement that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdrs_model.engine.finish.systems.weights import Pattern
from fdrs_model.linear.arrays import Vector, rms
from fdrs_model.linear.base import LinearMap
from fdrs_model.projectors.base import Cost, System

REFINEMENTS = 4
GAIN = 0.5  # a refinement that keeps more of the error than this is the last

Pair = tuple[Vector, Vector]


@dataclass(frozen=True, eq=False)
class Group:
    """A term whose weights are not diagonal. `span` is among the system's rows."""

    map: LinearMap
    size: int
    pattern: Pattern
    span: slice


@dataclass(frozen=True, eq=False)
class Needed:
    """The error that each column's and each row's equation may keep, in root mean square."""

    columns: Vector
    rows: Vector
    errors: list[float] = field(default_factory=list)  # what each solve left, in those units


class Backend(ABC):
    """The system's own rows have diagonal weights, and those of the groups follow them."""

    def __init__(self, system: System, groups: list[Group]) -> None:
        self.system, self.groups = system, groups

    @abstractmethod
    def cost(self) -> Cost | None:
        """None where it does not apply, or would not fit in memory."""

    @abstractmethod
    def factorize(self, diagonal: Vector, weights: Vector, grouped: list[Any]) -> None: ...

    @abstractmethod
    def solve(self, rhs: Vector, target: Vector, needed: Needed | None) -> Pair:
        """dx and dy, refined if a precision is `needed`."""


def residuals(
    system: System, diagonal: Vector, give: Vector, rhs: Vector, target: Vector, found: Pair
) -> Pair:
    """Of the columns' and the rows' equations."""
    (x, y), rows = found, system.all_rows
    columns = rhs - diagonal * x
    rows.add_adjoint(-y, columns)
    for form in system.forms:
        columns -= form.apply(x)
    return columns, target - rows.apply(x) + give * y


def refined(
    solve: Callable[[Vector, Vector], Pair],
    missed: Callable[[Pair], Pair],
    first: Pair,
    needed: Needed | None,
) -> Pair:
    found, best, least = first, first, np.inf
    for _ in range(REFINEMENTS + 1 if needed else 0):
        assert needed is not None
        columns, rows = missed(found)
        error = rms(columns / needed.columns) + rms(rows / needed.rows)
        if not error < least:
            break
        slow, best, least = error > GAIN * least, found, error
        if slow or error <= 1:
            break
        dx, dy = solve(columns, rows)
        found = found[0] + dx, found[1] + dy
    if needed:
        needed.errors.append(least)
    return best
