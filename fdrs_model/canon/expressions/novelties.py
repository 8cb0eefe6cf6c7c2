"""What CVXPY 1.10 adds or changes. Each is found by trying it, so a backport is found too."""

from functools import cache
from inspect import signature
from typing import Any

import cvxpy as cp
import numpy as np


def _absent(name: str) -> type:
    """A class with no instances, to keep a row of a table."""
    return type(name, (), {})


RSOC: Any = getattr(cp, "RSOC", None) or _absent("RSOC")
SCALED_HUBER: Any = (
    type(cp.huber(0.0, t=1.0)) if "t" in signature(cp.huber).parameters else _absent("huber")
)


@cache
def lists_coordinates() -> bool:
    """Whether a list in `integer=` has a tuple for each entry, and not one for each axis."""
    diagonal = cp.Variable((2, 2), integer=[(0, 0), (1, 1)])
    return bool(diagonal.project(np.full((2, 2), 0.25))[0, 1])


def resting_value(leaf: Any) -> Any:
    """For a variable that nothing reads: the nearest to zero, if CVXPY can project on it."""
    lenient = {"strict": False} if "strict" in signature(leaf.project).parameters else {}
    return leaf.project(np.zeros(leaf.shape), **lenient)
