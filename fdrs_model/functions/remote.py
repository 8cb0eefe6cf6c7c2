"""What the engine knows of a sum over rows that stay on a cluster."""

from collections.abc import Callable
from typing import Any, ClassVar

from fdrs_model.functions.base import Function
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector

# From x, the objective and the dual residual, which it may reduce in place: a share of the gap.
GapShare = Callable[[Vector, float, Vector], float]


class RemoteSum(Function):
    """It enters a Program as a smooth term, and each value or gradient is a pass over the rows."""

    has_copies: ClassVar[bool] = False  # nonsmooth rows, whose part of z stays beside them

    def spread(self, x: Vector) -> float:
        """The mean of slope² / curvature over the rows: the size of what the gradient adds up."""
        raise NotImplementedError

    def route(self) -> Any:
        """With copies: the subclass of the lifted route that steps them."""
        raise NotImplementedError

    def gap_share(self, term: Term, tolerance: float) -> GapShare:
        """With copies: their part in the stopping test, for this argument."""
        raise NotImplementedError


def has_remote_copies(function: Function) -> bool:
    return isinstance(function, RemoteSum) and function.has_copies
