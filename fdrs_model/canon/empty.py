"""Atoms that have no value on an empty expression, such as a maximum."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from fdrs_model.canon.expressions.naming import describe

NO_VALUE = (ValueError, IndexError, ZeroDivisionError)  # what NumPy and SciPy raise for them


@contextmanager
def naming_empty_atoms(problem: cp.Problem) -> Iterator[None]:
    """CVXPY takes such an atom for a constant, which any stage may be the first to evaluate.
    So it is looked for after a failure, and a sound model pays nothing."""
    try:
        yield
    except NO_VALUE:
        if (atom := next(filter(_has_no_value, _nodes(problem)), None)) is None:
            raise
        raise ValueError(
            f"The term {describe(atom)} has no value, as its argument is empty. Leave it out."
        ) from None


def _nodes(problem: cp.Problem) -> Iterator[Any]:
    pending, seen = [problem.objective, *problem.constraints], set[int]()
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            pending += getattr(node, "args", ())
            yield node


def _has_no_value(node: Any) -> bool:
    if not (isinstance(node, Atom) and node.size) or any(arg.size for arg in node.args):
        return False
    try:
        with np.errstate(all="ignore"):
            node.numeric([np.zeros(arg.shape) for arg in node.args])
    except NO_VALUE:
        return True
    return False
