"""A model's linear constraints as one matrix, and the bounds that they imply."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector, joined
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Model

MOST_LISTED = 5_000_000  # entries. A larger constraint stays a term, and implies nothing.
ROUNDED = 1e-12  # of a row's terms: whole numbers must keep a row this nearly, however big M is
INEXACT = 1e-7  # the same for continuous terms, whose bounds may come from other rows
WHOLE = 1e-6  # a bound or a value this near to a whole number is that number
ROUNDS = 10
GAIN = 1e-3  # of its range, by which a continuous bound must move to count as news


@dataclass(frozen=True, eq=False)
class Rows:
    """low ≤ matrix @ x ≤ high and lower ≤ x ≤ upper, with x whole where `is_integer`."""

    matrix: sp.csr_array
    low: Vector
    high: Vector
    lower: Vector
    upper: Vector
    is_integer: Mask

    @cached_property
    def integers(self) -> Indices:
        return np.flatnonzero(self.is_integer)

    @cached_property
    def one_sided(self) -> tuple[sp.csr_array, Vector]:
        """The rows as A x ≤ b."""
        above, below = np.isfinite(self.high), np.isfinite(self.low)
        matrix = sp.csr_array(sp.vstack([self.matrix[above], -self.matrix[below]], format="csr"))
        return matrix, np.concatenate([self.high[above], -self.low[below]])

    @cached_property
    def _cells(self) -> tuple[Indices, Indices, Vector, Vector]:
        """Each entry's row, its place among the bounds of (x, −x), its size, and its tolerance."""
        matrix = self.one_sided[0]
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        places = matrix.indices + self.lower.size * (matrix.data < 0)
        return (
            rows,
            places,
            np.abs(matrix.data),
            np.where(self.is_integer[matrix.indices], ROUNDED, INEXACT),
        )

    def propagated(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector] | None:
        """These bounds, tightened by the rows. None if they prove that a row cannot hold."""
        (rows, places, sizes, shares), ends, n = self._cells, self.one_sided[1], lower.size
        most, is_integer = np.concatenate([upper, -lower]), np.tile(self.is_integer, 2)
        for _ in range(ROUNDS):
            least = -np.roll(most, n)
            if ((least > most) & is_integer).any():
                return None
            terms = sizes * least[places]
            terms[endless := np.isinf(terms)] = 0.0
            count = np.bincount(rows, endless, ends.size)
            slack = ends - np.bincount(rows, terms, ends.size)
            blur = np.bincount(rows, shares * np.abs(terms), ends.size) + ROUNDED * np.abs(ends)
            if ((slack < -blur) & (count == 0)).any():
                return None
            room = np.where(count[rows] > endless, np.inf, slack[rows] + terms)
            room = np.where(is_integer[places], room + blur[rows], room)
            np.minimum.at(implied := most.copy(), places, room / sizes)
            implied = np.where(is_integer, np.floor(implied + WHOLE), np.maximum(implied, least))
            gain = GAIN * np.minimum(most - least, np.abs(most)) * ~is_integer
            if not (news := implied < most - np.nan_to_num(gain, posinf=0.0)).any():
                break
            most = np.where(news, implied, most)
        return None if ((-most[n:] > most[:n]) & self.is_integer).any() else (-most[n:], most[:n])

    @property
    def is_indivisible(self) -> bool:
        """Whether an equality asks for a sum that its whole multiples miss, as 2x − 2y = 1 does.
        Branching on unbounded variables would never find that out."""
        matrix = self.matrix[own := (self.low == self.high) & (np.diff(self.matrix.indptr) > 0)]
        if not own.any():
            return False
        fits = self.is_integer[matrix.indices] & (matrix.data % 1 == 0) & (abs(matrix.data) < 2**53)
        divisors = np.gcd.reduceat((matrix.data * fits).astype(np.int64), matrix.indptr[:-1])
        ratios = self.low[own] / np.maximum(np.abs(divisors), 1)
        misses = np.abs(ratios - np.round(ratios)) > WHOLE + ROUNDED * np.abs(ratios)
        return bool((misses & np.logical_and.reduceat(fits, matrix.indptr[:-1])).any())

    def substituted(self, values: Vector) -> "Rows":
        """With the integers fixed and moved into the ends, where a big M does no harm. Rows of
        integers alone are left out, as `propagated` tests them exactly."""
        x = np.zeros(self.lower.size)
        x[self.integers] = values
        matrix = sp.csr_array(self.matrix @ sp.diags_array(1.0 * ~self.is_integer))
        matrix.eliminate_zeros()
        kept, shift, sizes = np.diff(matrix.indptr) > 0, self.matrix @ x, abs(self.matrix) @ abs(x)
        low, high = (
            np.where(np.abs(end - shift) <= 4e-16 * sizes, 0.0, end - shift)[kept]
            for end in (self.low, self.high)
        )
        lower, upper = (np.where(self.is_integer, x, end) for end in (self.lower, self.upper))
        return Rows(matrix[kept], low, high, lower, upper, self.is_integer)

    def terms(self, left_out: Mask | None = None) -> tuple[Term, ...]:
        """The rows, and the bounds of all columns but those `left_out`."""
        equal, terms = self.low == self.high, []
        for own in (np.flatnonzero(equal), np.flatnonzero(~equal)):
            if own.size:
                box, rows = Box(self.low[own], self.high[own]), Sparse(self.matrix[own])
                terms.append(Term(box, rows, np.zeros(own.size)))
        # Each side apart, so that bounds which cross are judged as a user's would be.
        wanted = np.ones(self.lower.size, dtype=bool) if left_out is None else ~left_out
        for end, other in ((self.lower, np.inf), (self.upper, -np.inf)):
            if (own := np.flatnonzero(np.isfinite(end) & wanted)).size:
                box = Box(np.minimum(end[own], other), np.maximum(end[own], other))
                terms.append(Term(box, Selection(own, None, end.size), np.zeros(own.size)))
        return tuple(terms)


def apart(model: Model, integers: Indices) -> tuple[Model, Rows]:
    """The model without its linear constraints, and those."""
    listed = [term for term in model.terms if _is_listed(term)]
    blocks = [sp.csr_array((0, model.size)), *(term.map.to_sparse() for term in listed)]
    matrix = sp.csr_array(sp.vstack(blocks, format="csr"))
    matrix.eliminate_zeros()
    low = joined([term.function.lower - term.offset for term in listed])  # type: ignore[attr-defined]
    high = joined([term.function.upper - term.offset for term in listed])  # type: ignore[attr-defined]
    lower, upper = np.full(model.size, -np.inf), np.full(model.size, np.inf)
    single = np.diff(matrix.indptr) == 1
    columns, scales = (own[matrix.indptr[:-1][single]] for own in (matrix.indices, matrix.data))
    ends = low[single] / scales, high[single] / scales
    np.maximum.at(lower, columns, np.minimum(*ends))
    np.minimum.at(upper, columns, np.maximum(*ends))
    is_integer = np.zeros(model.size, dtype=bool)
    is_integer[integers] = True
    lower[integers] = np.ceil(lower[integers] - WHOLE) + 0.0
    upper[integers] = np.floor(upper[integers] + WHOLE)
    kept = ~single & (np.isfinite(low) | np.isfinite(high))
    rest = replace(model, terms=tuple(term for term in model.terms if term not in listed))
    return rest, Rows(matrix[kept], low[kept], high[kept], lower, upper, is_integer)


def _is_listed(term: Term) -> bool:
    return isinstance(term.function, Box) and term.map.explicit and term.map.entries() < MOST_LISTED
