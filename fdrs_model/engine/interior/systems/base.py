"""What every way of solving the Newton system offers, and the refinement that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdrs_model.engine.interior.weights import Pattern
from fdrs_model.linear.arrays import Vector, norm
from fdrs_model.linear.base import LinearMap
from fdrs_model.projectors.base import Cost, System

REFINEMENTS = 10
GAIN, SLOW_STEPS = 0.5, 2  # so many refinements that keep more of the error than this are the last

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
    system: System,
    diagonal: Vector,
    regularization: Vector,
    rhs: Vector,
    target: Vector,
    found: Pair,
) -> Pair:
    """Of the columns' and the rows' equations."""
    (x, y), rows = found, system.all_rows
    columns = rhs - diagonal * x
    rows.add_adjoint(-y, columns)
    for form in system.forms:
        columns -= form.apply(x)
    return columns, target - rows.apply(x) + regularization * y


def refined(
    solve: Callable[[Vector, Vector], Pair],
    missed: Callable[[Pair], Pair],
    first: Pair,
    needed: Needed | None,
) -> Pair:
    """By conjugate residuals, which also mend a factor that is far off in a few directions."""
    if needed is None:
        return first
    n, m = needed.columns.size, needed.rows.size
    units = np.concatenate([needed.columns * np.sqrt(n), needed.rows * np.sqrt(m)])

    def residual(point: Vector) -> Vector:
        return np.concatenate(missed((point[:split], point[split:]))) / units

    split, found = first[0].size, np.concatenate(first)
    left, earlier, slow = residual(found), list[Pair](), 0
    while (error := norm(left)) > 1 and len(earlier) < REFINEMENTS and slow < SLOW_STEPS:
        step = np.concatenate(solve(left[:n] * units[:n], left[n:] * units[n:]))
        image = left - residual(found + step)
        for old_step, old_image in earlier:
            overlap = image @ old_image
            step, image = step - overlap * old_step, image - overlap * old_image
        if not 0 < (size := norm(image)) < np.inf:
            break
        earlier.append((step / size, image / size))
        length = (left @ image) / size**2
        found, left = found + length * step, left - length * image
        slow += norm(left) > GAIN * error
    needed.errors.append(error)
    return found[:split], found[split:]
