"""The limits on time and memory before there is any point to return."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from fdrs_model.engine.budget import Budget
from fdrs_model.engine.program import Program
from fdrs_model.linear.deadline import until
from fdrs_model.linear.memory import TRIFLE, DoesNotFit, memory_limit, reserve_blas_buffers

GRACE = 1.0  # seconds that reading may always take, so that a tight limit still yields a point
LEAST_BYTES, USUAL_BYTES = 100, 400  # for each variable and each copied row, in all their vectors
SYMMETRIC, PATTERNED = ("symmetric", "PSD", "NSD"), ("diag", "sparsity")


def time_to_read(budget: Budget) -> AbstractContextManager[None]:
    return until(budget.started + max(budget.settings.time_limit or np.inf, GRACE))


def require_room_to_read(variables: Sequence[Any]) -> None:
    reserve_blas_buffers()
    _require_room(_unknowns(variables))


def require_room_to_iterate(program: Program) -> None:
    _require_room(program.size + sum(term.size for term in program.proximal))


def too_large(variables: Sequence[Any], error: MemoryError) -> DoesNotFit:
    """With the best guess at what the whole model needs, if the error has none."""
    if isinstance(error, DoesNotFit):
        return error
    asked = 8 * math.prod(getattr(error, "shape", (0,)))  # NumPy says what it could not allocate
    needed = max(USUAL_BYTES * _unknowns(variables), memory_limit() + asked)
    return DoesNotFit(needed, "The model")


def _require_room(count: float) -> None:
    if (least := LEAST_BYTES * count) > TRIFLE and least > memory_limit():
        raise DoesNotFit(USUAL_BYTES * count, "The model")


def _unknowns(variables: Sequence[Any]) -> float:
    """At least so many. A variable with a pattern may have next to none."""
    count = 0.0
    for leaf in variables:
        size, own = math.prod(leaf.shape), leaf.attributes.get
        if len(leaf.shape) < 2 or not any(map(own, SYMMETRIC + PATTERNED)):
            count += size
        elif not any(map(own, PATTERNED)):
            count += size / 2
    return count
