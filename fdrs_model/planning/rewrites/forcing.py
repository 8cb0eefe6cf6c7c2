"""Rows that force their variables to zero: a sum of nonnegative terms that may not be positive."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector
from fdrs_model.linear.selection import Selection
from fdrs_model.planning.model import Model

MOST_LISTED = 5_000_000  # entries of a map that is listed for their signs
ROUGHLY = 0.99  # entries of one sign add up to their 2-norm or more, but for rounding


@dataclass(frozen=True, eq=False)
class Forcing:
    term: Term
    rows: Indices
    sign: float  # 1 where the upper bound presses, and −1 where the lower does
    matrix: sp.csr_array  # those rows times the sign, so that every entry is positive

    def take_up(self, pull: Vector, duals: dict[Term, Vector]) -> None:
        """Raise the rows' multipliers until no variable is pulled upward, which its bound could
        not answer. Both arguments change."""
        matrix = self.matrix
        needed = np.maximum.reduceat(-pull[matrix.indices] / matrix.data, matrix.indptr[:-1])
        needed = np.maximum(needed, 0.0)
        duals[self.term][self.rows] += self.sign * needed
        pull += needed @ matrix


def forcing_rows(model: Model, nonnegative: Mask) -> Iterator[Forcing]:
    for term in model.terms if nonnegative.any() else ():
        box, linear = term.function, term.map
        if not isinstance(box, Box) or isinstance(linear, Selection):
            continue
        tight = {1.0: box.upper == term.offset, -1.0: box.lower == term.offset}
        if not (linear.explicit and any(own.any() for own in tight.values())):
            continue
        sums = linear.apply(1.0 * nonnegative)
        least = ROUGHLY * np.sqrt(linear.squares(np.ones(model.size)))
        for sign, is_tight in tight.items():
            rows = np.flatnonzero(is_tight & (sign * sums > least))
            if not 0 < rows.size * linear.entries() <= MOST_LISTED * term.size:
                continue
            matrix = sign * linear.rows(rows).to_sparse()
            matrix.eliminate_zeros()
            odd = (matrix.data < 0) | ~nonnegative[matrix.indices]
            counts, odd_counts = (
                np.diff(matrix.indptr),
                np.diff(np.append(0, odd.cumsum())[matrix.indptr]),
            )
            if (own := np.flatnonzero((counts > 1) & (odd_counts == 0))).size:
                yield Forcing(term, rows[own], sign, matrix[own])
