"""Leaving out the variables that must be zero, or have no reason not to be.

People write a sparse plan as a whole matrix under a mask, as in `X <= capacity * allowed`. Zeros
alone are left out, as they move no offset, and so no row's tolerance.
"""

from dataclasses import replace

import numpy as np

from fdrs_model.functions.base import Separable
from fdrs_model.functions.box import Box
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse, scale_rows
from fdrs_model.planning.model import Answer, Model, Restore
from fdrs_model.planning.rewrites.forcing import MOST_LISTED, ROUGHLY, forcing_rows
from fdrs_model.planning.rewrites.memory import Memory
from fdrs_model.planning.rewrites.removal import Removal
from fdrs_model.planning.rewrites.row_merging import Bounds, Rows, empty_rows, singletons

FEWEST = 200
LEAST_SHARE = 0.15  # of the variables
MOST_PASSES = 3  # a row that is left with one variable is a bound in the next


def without_zeros(model: Model, memory: Memory) -> tuple[Model, list[Restore], Indices]:
    """The smaller model, the steps back from it, and which of the variables it has kept."""
    steps: list[Restore] = []
    kept = np.arange(model.size)
    for turn in range(MOST_PASSES):
        enough = max(FEWEST, LEAST_SHARE * model.size)
        # Only a search that found nothing is remembered, and to skip one is never wrong.
        if model.size <= enough or memory.holds(("no zeros", turn), model.outline):
            break
        zeros = Zeros(model, enough)
        if not enough <= np.count_nonzero(zeros.removed) < model.size:
            memory.note(("no zeros", turn), model.outline)
            break
        model, restore = zeros.rewritten()
        steps.append(restore)
        kept = kept[~zeros.removed]
    return model, steps, kept


class Zeros:
    """Those whose bounds meet at zero, those that a row presses on that bound, and those that no
    row or cost lifts off it."""

    def __init__(self, model: Model, enough: float) -> None:
        self.model, parts = model, []
        self._coupling: list[tuple[LinearMap, Vector, Vector]] = []
        for term in model.terms:
            if not isinstance(box := term.function, Box):
                continue
            if (own := singletons(term.map)) is None:
                self._coupling.append((term.map, box.lower, box.upper))
                continue
            parts.append(Rows(term, own.rows, own.columns, own.scales))
            if own.others is not None:
                rows = own.other_rows
                self._coupling.append((own.others, box.lower[rows], box.upper[rows]))
        self._bounds = bounds = Bounds(parts, model.size)
        nonnegative = (bounds.lower == 0) & (bounds.upper >= 0)
        self.removed = nonnegative & (bounds.upper == 0)
        self._forcing = list(forcing_rows(model, nonnegative))
        for forcing in self._forcing:
            self.removed[forcing.matrix.indices] = True
        idle = nonnegative & ~self.removed & (model.linear >= 0)
        self.removed |= self._unneeded(idle, enough - np.count_nonzero(self.removed))
        for term in model.terms if np.count_nonzero(self.removed) >= enough else ():
            self.removed &= ~_held_by(term, self.removed)

    def _unneeded(self, idle: Mask, missing: float) -> Mask:
        """Of these, the ones that no row asks to be larger. None, if they cannot make up what is
        `missing`."""
        for term in self.model.terms:
            if not isinstance(term.function, Box) and idle.any():
                idle = idle & ~term.map.touched()
        for test in (_may_not_lift, _does_not_lift):
            for linear, lower, upper in self._coupling:
                if np.count_nonzero(idle) < max(missing, 1):
                    return np.zeros_like(idle)
                is_listed = linear.explicit and linear.entries() <= MOST_LISTED
                ends = np.isfinite(lower), np.isfinite(upper)
                idle = idle & (test(linear, *ends) if is_listed else ~linear.touched())
        return idle

    def rewritten(self) -> tuple[Model, Restore]:
        model, removed, constant = self.model, self.removed, self.model.constant
        removal = Removal(model, removed, {t: _vacuous(t, removed) for t in model.terms})
        costs = {}
        for term in model.terms:
            if isinstance(term.map, Selection) and isinstance(term.function, Separable):
                rows = np.flatnonzero(removed[term.map.indices])
                if rows.size and not term.function.indicator:
                    costs[term] = rows, term.function.take(rows)
                    constant += costs[term][1].value(term.offset[rows])

        def restore(answer: Answer) -> Answer:
            x, duals = removal.widened(answer, model.terms)
            if answer.is_ray:
                return replace(answer, x=x)
            pull = np.zeros(model.size) if answer.certificate else model.linear.copy()
            for term in model.terms:
                if term.function.smooth and not answer.certificate:
                    duals[term] = term.function.gradient(term.argument(x))
                elif term in costs and not answer.certificate:
                    rows, own = costs[term]
                    duals[term][rows] = own.subgradient(term.offset[rows], np.zeros(rows.size))
                term.map.add_adjoint(duals[term], pull)
            pull *= removed
            for forcing in self._forcing:
                forcing.take_up(pull, duals)
            np.maximum(pull, 0.0, out=pull, where=self._bounds.upper > 0)  # it is only rounding
            self._bounds.share(-pull, duals)
            return replace(answer, x=x, duals=duals)

        return Model(constant, model.linear[removal.kept], tuple(removal.terms)), restore


def _may_not_lift(linear: LinearMap, has_lower: Mask, has_upper: Mask) -> Mask:
    """By products alone: entries of one sign add up to no less than their 2-norm."""
    signs = 1.0 * has_upper - has_lower
    squares = linear.squares_adjoint(1.0 * (has_lower | has_upper))
    return linear.adjoint(signs) >= ROUGHLY * np.sqrt(squares)


def _does_not_lift(linear: LinearMap, has_lower: Mask, has_upper: Mask) -> Mask:
    matrix, free = linear.to_sparse(), np.ones(linear.shape[1], dtype=bool)
    for signs in (1.0 * has_lower, -1.0 * has_upper):
        own = scale_rows(matrix, signs)
        free[own.indices[own.data > 0]] = False
    return free


def _held_by(term: Term, removed: Mask) -> Mask:
    """The variables that this term cannot do without, for its structure or its domain."""
    function, linear = term.function, term.map
    if isinstance(function, RemoteSum) or not linear.explicit:
        return linear.touched()
    held = np.zeros(removed.size, dtype=bool)
    if isinstance(linear, Selection) and (rows := np.flatnonzero(removed[linear.indices])).size:
        if not isinstance(function, Separable):
            return linear.touched()
        own, at = function.take(rows), term.offset[rows]
        lower, upper = own.interval()
        with np.errstate(all="ignore"):
            is_fine = (lower <= at) & (at <= upper) & np.isfinite(own.value(at))
        held[linear.indices[rows[~is_fine]]] = True
    return held


def _vacuous(term: Term, removed: Mask) -> Mask:
    """The rows of a constraint that hold with no variable left in them."""
    box, linear, empty = term.function, term.map, np.zeros(term.size, dtype=bool)
    if not isinstance(box, Box):
        return empty
    if isinstance(linear, Sparse):
        empty = abs(linear.matrix) @ (1.0 * ~removed) == 0
    else:
        empty[empty_rows(linear)] = True
    return empty & (box.lower <= term.offset) & (term.offset <= box.upper)
