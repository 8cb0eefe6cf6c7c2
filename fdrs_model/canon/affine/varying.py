"""The part of an affine function that is linear in θ = (1, the parameters' entries)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdrs_model.linear.arrays import Indices, Vector

CONSTANT = -1  # the column of the constant 1


@dataclass(frozen=True, eq=False)
class Varying:
    """Row rows[k] gets values[k] · θ[factors[k]] · x[columns[k]]."""

    rows: Indices
    columns: Indices
    factors: Indices
    values: Vector

    def terms(self, theta: Vector) -> Vector:
        return self.values * theta[self.factors]

    def _taken(self, chosen: Indices) -> "Varying":
        return Varying(
            self.rows[chosen], self.columns[chosen], self.factors[chosen], self.values[chosen]
        )

    def split(self) -> tuple["Varying", "Varying"]:
        """The map's entries, in order by row and column, and the offset's."""
        order = np.lexsort((self.columns, self.rows))
        shifts = self.columns[order] == CONSTANT
        return self._taken(order[~shifts]), self._taken(order[shifts])


_NONE = np.zeros(0, dtype=np.intp)
NOTHING = Varying(_NONE, _NONE, _NONE, np.zeros(0))


def gathered(parts: Sequence[Varying], starts: Sequence[int]) -> Varying:
    """The parts, each moved down to its first row."""
    rows = np.concatenate([part.rows for part in parts])
    return Varying(
        rows + np.repeat(starts, [part.rows.size for part in parts]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.factors for part in parts]),
        np.concatenate([part.values for part in parts]),
    )
