"""The step and the relaxations of the plain iteration, held to the theorem's ranges."""

from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass
from itertools import chain, repeat
from numbers import Real
from typing import Any

import numpy as np

Relaxation = float | Iterable[float]


@dataclass(frozen=True)
class Schedule:
    step: float
    relaxations: Iterator[float]


def schedule(step: Any, relaxation: Any, beta_v: float, default: float) -> Schedule:
    """Check both options now; only the later values of a lazy iterable are checked as they come.

    A β_V of zero means that it is unknown, and the step is then the caller's responsibility.
    """
    known, later = _relaxations(relaxation)
    beta_v = beta_v or np.inf
    if step is None:
        for value in known:
            _checked("relaxation", value, 2.0, "2")
        # The middle of the range of steps that these relaxations leave.
        step = min(default, beta_v * min(1.0, 2 - max(known)))
    step = _checked("step", step, 2 * beta_v, "2 β_V")
    limit, formula = 2 - step / (2 * beta_v), "2 − step / (2 β_V)"
    checked = [_checked("relaxation", value, limit, formula) for value in known]
    rest = (_checked("relaxation", value, limit, formula) for value in later)
    return Schedule(step, chain(checked, rest))


def repeating_last(values: Iterator[float]) -> Iterator[float]:
    for value in values:
        yield value
    yield from repeat(value)


def _relaxations(relaxation: Any) -> tuple[list[Any], Iterator[Any]]:
    """The values that can be seen in advance, and the others."""
    if isinstance(relaxation, np.ndarray):
        relaxation = relaxation.tolist()
    if isinstance(relaxation, str) or not isinstance(relaxation, Iterable):
        return [relaxation], repeat(relaxation)
    values = iter(relaxation)
    try:
        known = [next(values)]
    except StopIteration:
        raise ValueError("relaxation is empty: give at least one number in (0, 2)") from None
    return (known + list(values) if isinstance(relaxation, Sized) else known), values


def _checked(option: str, value: Any, limit: float, formula: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < limit:
        return float(value)
    allowed = f"(0, {limit:.6g})" if formula == "2" else f"(0, {formula}) = (0, {limit:.6g})"
    raise ValueError(f"{option} must be a number in {allowed}, not {value!r}")
