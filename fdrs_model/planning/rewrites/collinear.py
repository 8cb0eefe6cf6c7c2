"""Finding the columns that nearly repeat others, as a timestamp repeats the intercept.

Along such a valley the dual residual is tiny long before the objective is least, so no test on it
can be trusted. Each such column is replaced by what is left of it after a fit by the free ones. One
with a bound or a penalty serves in the fit only if the valley is narrow and they leave it open.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fdrs_model.engine.balance import data_sizes
from fdrs_model.engine.equilibration import entries_by_column
from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Indices, Mask, Matrix, Vector, norm
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.precision import NEGLIGIBLE
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Restore
from fdrs_model.planning.rewrites.shear import Shear

NEAR = 1e-3  # a column this near the span of free ones is replaced
NARROW = 1e-4  # the same for other ones, whose bounds and kinks then become rows
DEPENDENT = 1e-10  # one this near differs from them by the rounding of the data
OPEN = 1e3  # times the size that the term's data give it, which a variable must be able to move
MOST_HELD = 8  # of those in one valley: more would turn a plain penalty into a dense one
RIDGE_SHARE = 3e-3  # of its whole length, which a move must go under a ridge to gain a tolerance
MOST_FITTED = 300
FEW_CELLS, MOST_CELLS = 2e4, 2e7


def shears(program: Program) -> Iterator[tuple[Shear, Program, Restore]]:
    """One after another: for each loss that needs one, the tallest constraint and equality."""
    coupled = [t for t in program.smooth + program.proximal if not isinstance(t.map, Selection)]
    if not all(term.map.explicit for term in coupled):
        return
    tallest = [
        max((t for t in coupled if t.is_equality == kind), key=lambda t: t.size, default=None)
        for kind in (False, True)
    ]
    searched = [t for t in coupled if t.size > 1 and (t in tallest or not t.function.indicator)]
    replaced = np.zeros(program.size, dtype=bool)
    for old in sorted(searched, key=lambda t: (t.function.indicator, -t.size)):
        terms = program.smooth + program.proximal
        term = next(t for t in terms if t.function is old.function and t.offset is old.offset)
        if (shear := _shear_for(program, term, replaced)) is not None:
            program, restore = shear.applied(program)
            replaced[shear.columns] = True
            yield shear, program, restore


def _shear_for(program: Program, term: Term, replaced: Mask) -> Shear | None:
    linear, even_rows, free = term.map, term.function.indicator, program.ridge == 0
    for other in program.smooth + program.proximal:
        if isinstance(other.map, Selection):
            free[other.map.key] = False
    # A variable with a cost, such as a bound on the errors, is the last of the free to serve.
    ranks = np.where(free, program.linear != 0, 2).astype(np.int8)
    key = ranks.tobytes()
    found = linear.remember("near columns", key, partial(_sampled, term, free, ranks))
    if found is None:
        return None
    (order, suspects, upper), freedom = found, _freedom(program, term)
    count = _fitting(order, free, term.size)

    def search() -> Shear | None:
        if not _valleys(upper, suspects, count, free, freedom, replaced):
            return None
        block, lengths = _evened(_cells(linear, order, count), even_rows)
        near, block = _near(block, order, count)
        if not (moves := _valleys(_triangle(block), near, count, free, freedom, replaced)):
            return None
        columns, scales = np.array(list(moves)), np.ones(free.size)
        scales[order] = lengths
        fits = np.array(list(moves.values())).T
        fits[np.abs(fits) < NEGLIGIBLE] = 0.0  # a rounded zero in a row would spoil the scaling
        return Shear(columns, fits * scales[columns] / scales[:, None])

    return linear.remember("shear", (key, freedom.outline, replaced.tobytes()), search)


def _fitting(order: Indices, free: Mask, height: int) -> int:
    """How many of the columns, which have the free ones first, may serve in a fit."""
    return order.size if order.size < min(MOST_FITTED + 1, height) else int(free[order].sum())


def _sampled(term: Term, free: Mask, ranks: Indices) -> tuple[Indices, Indices, Matrix] | None:
    """If some columns are near each other on a few rows: all in their order, those that may be, and
    their triangle."""
    linear, even_rows, (height, width) = term.map, term.function.indicator, term.map.shape
    if isinstance(linear, Sparse) and np.diff(linear.matrix.indptr).max(initial=0) <= 1:
        return None  # no two columns share a row
    # An equality is a fit if it is tall but for its residuals, which have a row each.
    touched = entries_by_column(linear, True) > 1 if term.is_equality else linear.touched()
    if term.is_equality and 2 * np.count_nonzero(touched) > height:
        return None
    order = np.concatenate([np.flatnonzero(touched & (ranks == rank)) for rank in range(3)])
    count = _fitting(order, free, height)
    if (
        not 0 < count <= min(MOST_FITTED, height - 1)
        or order.size < 2
        or height * width > MOST_CELLS
    ):
        return None
    if height * width <= FEW_CELLS:
        cells = linear.to_dense()[:: max(height // (2 * count + 20), 1), order]
    else:
        sample = min(2 * count + 20, height)
        rows = linear if sample == height else linear.rows(np.arange(sample) * height // sample)
        cells = _cells(rows, order, count)
    suspects, block = _near(_evened(cells, even_rows)[0], order, count)
    if count == order.size and _are_apart(block):
        return None
    upper = _triangle(block)
    own, _, count, kept = _independent(upper, suspects, count)
    return (order, suspects, upper) if (kept & (_valley_widths(own, count) < NEAR)).any() else None


def _cells(linear: LinearMap, order: Indices, count: int) -> Any:
    """They stay sparse where most columns serve in no fit."""
    height, width = linear.shape
    if order.size > max(2 * count, MOST_FITTED) and 8 * linear.entries() < height * width:
        return linear.to_sparse()[:, order]
    is_few = width > 2 * order.size
    return linear.columns(order).to_dense() if is_few else linear.to_dense()[:, order]


def _near(block: Any, order: Indices, count: int) -> tuple[Indices, Matrix]:
    """A sparse block's first `count` columns, and the others that lie near their span."""
    if isinstance(block, np.ndarray):
        return order, block
    block = block.tocsc()
    inside = block.T @ np.linalg.qr(block[:, :count].toarray())[0]
    near = np.einsum("ij,ij->i", inside, inside) > 1 - (2 * NEAR) ** 2
    near[:count] = True
    return order[near], block[:, near].toarray()


@dataclass(frozen=True, eq=False)
class _Freedom:
    ways: Mask  # whether each variable's bounds let it go far down, and far up
    tolls: Vector  # its penalties, as the width of a valley whose slope they would just cancel

    @property
    def outline(self) -> tuple[bytes, bytes]:
        return self.ways.tobytes(), np.frexp(self.tolls)[1].tobytes()


def _freedom(program: Program, term: Term) -> _Freedom:
    worth = abs(term.function.value(term.offset)) if term.function.finite else 0.0
    ways = np.array([-program.lower, program.upper])
    tolls = RIDGE_SHARE * np.sqrt(program.ridge / (worth + TINY))
    for other in program.smooth + program.proximal:
        if isinstance(where := other.map, Selection):
            if (
                isinstance(other.function, Separable)
                and (own := other.function.slope()) is not None
            ):
                np.add.at(tolls, where.indices, np.abs(where.scales) * own / (2 * worth + TINY))
            elif not is_polyhedral(other.function):
                ways[:, where.indices] = 0
    squares = term.map.remember(
        "lengths", None, lambda: term.map.squares_adjoint(np.ones(term.size))
    )
    reach = (norm(data_sizes(term)) or np.inf) / np.sqrt(squares + TINY)
    return _Freedom(ways >= OPEN * reach, np.where(tolls > 0, tolls * reach, 0.0))


def _evened(block: Any, even_rows: bool) -> tuple[Any, Vector]:
    """With columns of unit length, and the lengths that they had. A constraint's rows have units
    of their own, which say nothing."""
    squares = block * block
    if even_rows:
        rows = 1 / (squares @ (1 / (squares.sum(axis=0) + TINY)) + TINY)
        block, squares = block * np.sqrt(rows)[:, None], squares * rows[:, None]
    lengths = np.sqrt(squares.sum(axis=0)) + TINY
    return block / lengths, lengths


def _are_apart(block: Matrix) -> bool:
    """A quick test, for columns of unit length, that settles most."""
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(block.T @ block))
        return bool(2 * NEAR * np.abs(inverse).max() < 1)
    except np.linalg.LinAlgError:
        return False


def _triangle(block: Matrix) -> Matrix:
    return np.asarray(np.linalg.qr(block, "r"))


def _widths(upper: Matrix, count: int) -> Vector:
    """How far each column is from those before it, among the first `count`."""
    own = np.abs(upper.diagonal()[:count])
    rest = upper[count:, count:]
    return np.append(own, np.linalg.norm(rest, axis=0)) if count < upper.shape[1] else own


def _fits(upper: Matrix, count: int) -> Matrix:
    """Of each column by those same ones."""
    return np.linalg.solve(upper[:count, :count], np.triu(upper[:count], 1))


def _valley_widths(upper: Matrix, count: int) -> Vector:
    """Less, where the fit takes a long move. So it is with cosines that leave a band free, though
    none of them is near the others."""
    return _widths(upper, count) / np.abs(_fits(upper, count)).max(axis=0, initial=1.0)


def _independent(upper: Matrix, order: Indices, count: int) -> tuple[Matrix, Indices, int, Mask]:
    """A column that repeats others exactly must not serve in a fit. With which of the rest do not
    repeat those that are left."""
    while True:
        if (kept := _widths(upper, count) > DEPENDENT)[:count].all():
            kept = _valley_widths(upper, count) > DEPENDENT
        if kept[:count].all():
            return upper, order, count, kept
        upper, order, count = _triangle(upper[:, kept]), order[kept], int(kept[:count].sum())


def _valleys(
    upper: Matrix, order: Indices, count: int, free: Mask, freedom: _Freedom, replaced: Mask
) -> dict[int, Vector]:
    """For each column to replace, the move of the others that cancels it, at unit lengths."""
    upper, order, count, kept = _independent(upper, order, count)
    widths, fits = _widths(upper, count), _fits(upper, count)
    first = int(free[order[:count]].sum())
    by_free, free_fits, used = (
        _valley_widths(upper, first) < NEAR,
        _fits(upper, first),
        np.abs(fits) > NEAR,
    )
    narrow = (widths < NARROW) & (used[first:].sum(axis=0) < MOST_HELD)
    moves = {}
    for j in np.flatnonzero(kept & ~replaced[order] & (by_free | narrow)):
        own, fit = np.arange(first), free_fits[:, j]
        if not by_free[j]:
            own = np.flatnonzero(used[:, j] | (np.arange(count) < first))
            fit, moving = np.linalg.lstsq(upper[:, own], upper[:, j])[0], order[np.append(own, j)]
            signs = np.append(fit < 0, True)
            far = any(freedom.ways[s.astype(int), moving].all() for s in (signs, ~signs))
            if not (far and freedom.tolls[moving] @ np.abs(np.append(fit, 1.0)) < widths[j]):
                continue
        moves[order[j]] = np.zeros(free.size)
        moves[order[j]][order[own]] = -fit
    return moves
