"""What the reductions share: parameters that follow the user's, and the way there and back."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from fdrs_model.canon.expressions.copies import parameter_value
from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, dense
from fdrs_model.canon.expressions.novelties import resting_value
from fdrs_model.canon.expressions.sampling import sampled

AGREEMENT = 1e-6  # of a side's size; both are evaluated at one point, so only rounding parts them

Parts = tuple[Any, ...]  # the reduced expressions that stand for one of the user's; None is zero


class Derived(cp.Parameter):
    """A function of a constant expression. It stores no value, so it cannot hold a stale one."""

    def __init__(self, source: Any, function: Callable[[Any], Any], **attributes: Any) -> None:
        self.source, self.function = source, function
        name = source.name() if isinstance(source, cp.Parameter) else None
        super().__init__(source.shape, name, **attributes)

    @property
    def value(self) -> Any:
        source = self.source
        return self.function(
            Evaluator({}).value(source) if source.args else parameter_value(source)
        )


class Reduction:
    """A subclass makes `problem`, and says how a value is split into parts and joined again."""

    problem: cp.Problem

    def __init__(self) -> None:
        self.variables: dict[int, tuple[Any, Parts]] = {}  # the user's, with their stand-ins
        self.sides: list[list[tuple[Any, Parts]]] = []  # of constraints, until they are audited
        self._written: dict[int, Any] = {}  # copies of the values that the user was given
        self._point: dict[int, Any] = {}  # the reduced answer that they came from

    def split(self, leaf: Any, value: Any) -> Parts:
        raise NotImplementedError

    def joined(self, node: Any, values: Parts) -> Any:
        raise NotImplementedError

    def duals(self, reduced: dict[int, Any]) -> dict[int, Any]:
        return reduced

    def holds(self) -> bool:
        """Whether `problem` is still right at the parameters' present values."""
        return True

    def hand_down(self, leaves: list[Any]) -> None:
        """Start the reduced problem's variables from the values that the user's hold.

        Where those are the last answer, they get its very bits, which marks a warm start.
        """
        start = dict(self._point)
        for key, (leaf, parts) in self.variables.items():
            held = leaf.value if leaf.sparse_idx is None else leaf.value_sparse
            if held is None or not np.array_equal(dense(held), self._written.get(key, ())):
                values = [None] * len(parts) if held is None else self.split(leaf, dense(held))
                start |= {p.id: v for p, v in zip(parts, values, strict=True) if p is not None}
        for leaf in leaves:
            if leaf.id not in self.variables:
                leaf.save_value(start.get(leaf.id))

    def point(self, reduced: dict[int, Any]) -> dict[int, Any]:
        """The user's variables. A part that dropped out of the problem takes any allowed value."""

        def value(part: Any) -> Any:
            return reduced[part.id] if part.id in reduced else resting_value(part)

        return {
            key: self.joined(leaf, tuple(None if part is None else value(part) for part in parts))
            for key, (leaf, parts) in self.variables.items()
        }

    def ray(self, reduced: dict[int, Any]) -> dict[int, Any]:
        """The user's direction from the reduced one. A part that dropped out does not move."""

        def rates(part: Any) -> Any:
            return None if part is None else reduced.get(part.id, np.zeros(part.shape))

        return {
            key: self.joined_rates(leaf, tuple(map(rates, parts)))
            for key, (leaf, parts) in self.variables.items()
        }

    def joined_rates(self, leaf: Any, rates: Parts) -> Any:
        return self.joined(leaf, rates)

    def restored(self, solution: Solution) -> Solution:
        reduced, self._written = solution.primal_vars, {}
        point = self.point(reduced) if solution.status in cp.settings.SOLUTION_PRESENT else {}
        self._point = reduced
        self._written = {key: dense(value).copy() for key, value in point.items()}
        return Solution(
            solution.status, solution.opt_val, point, self.duals(solution.dual_vars), solution.attr
        )

    def constraints_agree(self, theirs: Evaluator) -> bool:
        """Whether the sides of the user's constraints evaluate to what they became."""
        ours = Evaluator(self._point, masks=True)
        for side, parts in (pair for sides in sampled(self.sides) for pair in sides):
            try:
                values = tuple(None if p is None else dense(ours.value(p)) for p in parts)
                miss = np.abs(self.joined(side, values) - dense(theirs.value(side)))
                if miss.any() and (miss > AGREEMENT * np.max(dense(theirs.magnitude(side)))).any():
                    return False
            except (NoValue, np.linalg.LinAlgError):
                continue
        self.sides = []
        return True
