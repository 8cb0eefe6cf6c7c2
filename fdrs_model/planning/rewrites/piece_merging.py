"""Piecewise-linear functions on multiples of one quantity, merged into one."""

import numpy as np

from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector
from fdrs_model.planning.rewrites.row_merging import Rows

MOST_PADDING = 4  # merged kinks are padded to the most on any one quantity


def _shape(part: Rows) -> PiecewiseLinear:
    shape = part.term.function
    assert isinstance(shape, PiecewiseLinear)
    return shape if part.rows is None else shape.take(part.rows)


class Pieces:
    """`function` is the sum of the rows' functions on the quantities `used`, or None if a few of
    those have too many kinks to store them all alike."""

    def __init__(self, parts: list[Rows], size: int) -> None:
        self.parts, self._shapes = parts, [_shape(part) for part in parts]
        owners, places, self._jumps, self._firsts = [], [], [], []
        for part, shape in zip(parts, self._shapes, strict=True):
            slopes, offset = shape.slopes * part.scales[:, None], part.of(part.term.offset)
            self._firsts.append(np.minimum(slopes[:, 0], slopes[:, -1]))
            self._jumps.append(np.abs(np.diff(slopes, axis=1)))
            owners.append(np.repeat(part.targets, shape.kinks.shape[1]))
            places.append(((shape.kinks - offset[:, None]) / part.scales[:, None]).ravel())
        owner, place = np.concatenate(owners), np.concatenate(places)
        order = np.lexsort((place, owner))
        owner, place = owner[order], place[order]
        new = np.concatenate([[True], (np.diff(owner) != 0) | (np.diff(place) != 0)])
        self._merged_kink = np.empty(order.size, dtype=np.intp)
        self._merged_kink[order] = np.cumsum(new) - 1
        owner, place = owner[new], place[new]
        self.used, starts, row, counts = np.unique(
            owner, return_index=True, return_inverse=True, return_counts=True
        )
        self._cells = row, np.arange(owner.size) - starts[row]
        self.function: PiecewiseLinear | None = None
        if self.used.size * counts.max() <= MOST_PADDING * order.size:
            kinks = np.repeat(place[starts + counts - 1][:, None], counts.max(), axis=1)
            kinks[self._cells] = place
            self.function = self._summed(kinks, size)

    def _summed(self, kinks: Vector, size: int) -> PiecewiseLinear:
        at_first, level, first = np.zeros(size), np.zeros(size), np.zeros(size)
        at_first[self.used] = kinks[:, 0]
        for part, shape, slope in zip(self.parts, self._shapes, self._firsts, strict=True):
            values = shape.values(part.scales * at_first[part.targets] + part.of(part.term.offset))
            level += np.bincount(part.targets, values, size)
            first += np.bincount(part.targets, slope, size)
        steps = np.column_stack([first[self.used], np.zeros(kinks.shape)])
        steps[:, 1:][self._cells] = np.bincount(
            self._merged_kink, np.concatenate([j.ravel() for j in self._jumps])
        )
        return PiecewiseLinear(kinks, np.cumsum(steps, axis=1), level[self.used])

    def share(self, subgradient: Vector, duals: dict[Term, Vector]) -> None:
        """Give each row its part of a subgradient of the sum: kinks at one place fill alike."""
        assert self.function is not None
        slopes = self.function.slopes
        rise, jumps = subgradient[:, None] - slopes[:, :-1], np.diff(slopes, axis=1)
        filled = np.clip(np.divide(rise, jumps, out=np.zeros(jumps.shape), where=jumps > 0), 0, 1)
        filled, start = filled[self._cells][self._merged_kink], 0
        for part, first, own in zip(self.parts, self._firsts, self._jumps, strict=True):
            slope = first + (own * filled[start : start + own.size].reshape(own.shape)).sum(axis=1)
            dual = duals.setdefault(part.term, np.zeros(part.term.size))
            dual[slice(None) if part.rows is None else part.rows] = slope / part.scales
            start += own.size
