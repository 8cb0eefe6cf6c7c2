"""What `solve_batch` returns."""

from collections import Counter
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.batches.answers import Answers
from fdrs_model.canon.expressions.naming import describe


class Batch:
    """The answers to many instances of a problem, each array with an instance along its first axis.

    `batch[variable]` has the values and `batch[constraint]` the duals, with NaN where an instance
    has none. `values` are the objectives, and `statuses` are CVXPY's.
    """

    def __init__(self, variables: list[Any], constraints: list[Any], answers: Answers) -> None:
        self.values: np.ndarray = answers.values
        self.statuses: np.ndarray = answers.statuses.astype(str)
        self._answers = answers
        self._variables = {own.id: k for k, own in enumerate(variables)}
        self._constraints = {own.id: k for k, own in enumerate(constraints)}

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        """A constraint with several duals, such as a cone, gives a list, as its `dual_value` is."""
        if not isinstance(key, cp.Variable | cp.Constraint):
            raise TypeError(
                f"A batch is indexed by a variable or a constraint, and got {type(key).__name__}. "
                "For one instance, write batch[variable][k]."
            )
        places = self._variables if isinstance(key, cp.Variable) else self._constraints
        if key.id not in places:
            raise KeyError(f"{describe(key)} is not in the problem.")
        if isinstance(key, cp.Variable):
            return self._answers.points[places[key.id]]
        duals = self._answers.duals(places[key.id], key)
        return duals[0] if len(duals) == 1 else duals

    def __repr__(self) -> str:
        counts = Counter(self.statuses.tolist()).most_common()
        listed = ", ".join(f"{count:,} {status}" for status, count in counts)
        return f"<Batch of {len(self):,} instances{': ' * bool(listed)}{listed}>"
