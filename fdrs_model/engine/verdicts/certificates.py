"""Checking, on the program's own data, a proof that it has no feasible point."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdrs_model.engine.balance import data_sizes
from fdrs_model.engine.program import Candidate, Drift, Program
from fdrs_model.engine.verdicts.refinement import cancelled
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.functions.base import Separable
from fdrs_model.linear.arrays import EPSILON, TINY, Vector, largest
from fdrs_model.linear.precision import LAST_BITS, NEGLIGIBLE, ROUNDING
from fdrs_model.linear.prices import price

CANCELLED = 1e-7  # a sum this small beside its terms is zero
MOSTLY = 1e-2  # the same, where it is lost in the rounding of larger sums
REACH = 1e8  # no feasible point may lie within this many times the size of the data
BEYOND = 10.0  # nor within this many times the present point, which may be on its way to one
SIGNIFICANT = 1e-12  # the contradiction, beside the terms that add up to it
NOISE = 1e-8  # multipliers this far below the largest are left out
NARROWLY = 1e5  # a guess that misses by no more than this factor is refined


class Checked(NamedTuple):
    duals: list[Vector]  # y, with Σ (sup ⟨y, domain⟩ − ⟨y, b⟩) = −1
    residual: Vector  # Σ Bᵀy
    room: Vector  # what each of its entries may be
    error: float  # a proof has at most 1


def search_cost(program: Program) -> float:
    """Of looking for one, or for a ray."""
    maps = sum(term.map.cost() for term in program.smooth + program.proximal)
    rows = sum(term.size for term in program.proximal)
    return price(calls=400, entries=100 * rows) + 10 * maps


def infeasibility(scales: Scales, point: Candidate, drift: Drift) -> list[Vector] | None:
    """A certificate from the duals' drift, less its noise, or else from the diverging duals."""
    terms = scales.program.proximal
    if all(term.function.finite for term in terms):
        return None
    for guess in _guesses(scales, point, drift):
        duals, residual, room, error = _checked(scales, guess, point.x)
        if 1 < error <= NARROWLY:
            duals, *_, error = _checked(scales, cancelled(terms, duals, residual, room), point.x)
        if error <= 1:
            return duals
    return None


def _guesses(scales: Scales, point: Candidate, drift: Drift) -> Iterator[list[Vector]]:
    yield _without_noise(scales, drift.duals)
    yield point.duals
    # A cone's constant rows may rule it out alone, as a negative radius does.
    constant = [
        y * (term.function.group > 1 and term.map.squares(scales.scaling.columns) == 0)
        for term, y in zip(scales.program.proximal, drift.duals, strict=True)
    ]
    if any(y.any() for y in constant):
        yield constant


def _without_noise(scales: Scales, duals: list[Vector]) -> list[Vector]:
    """A constant row of a cone has no size of its own, and stays if any of the cone does."""
    terms, sizes = scales.program.proximal, []
    for term, y, lengths in zip(terms, duals, scales.row_lengths, strict=True):
        size, function = np.abs(y) * lengths, term.function
        if function.group > 1 and not (reads := term.map.squares(scales.scaling.columns) > 0).all():
            whole = function.grouped(size * reads).max(axis=1)
            size = np.where(reads, size, np.repeat(whole, function.group))
        sizes.append(size)
    least = NOISE * max(map(largest, sizes), default=0.0)
    return [y * (size > least) for y, size in zip(duals, sizes, strict=True)]


def _checked(scales: Scales, guess: list[Vector], x: Vector) -> Checked:
    """Multipliers near the guess, and how far they are from a proof."""
    program = scales.program
    terms, steps = program.proximal, [1 / weights for weights in scales.scaling.rows]
    found = [t.function.support(y, s) for t, y, s in zip(terms, guess, steps, strict=True)]
    residual = np.zeros(program.size)
    for term, (y, _) in zip(terms, found, strict=True):
        term.map.add_adjoint(y, residual)
    lengths, reach = scales.lengths, scales.size * scales.lengths
    for k, term in enumerate(terms):  # a bound on a plain variable can take up what is left of it
        if term.selection is not None and isinstance(term.function, Separable):
            wanted = found[k][0] - residual[term.selection.key] / term.selection.scales
            lower, upper = term.function.interval()
            end = np.abs(np.where(wanted > 0, upper, lower) - term.offset)
            near = end <= REACH * np.abs(term.map.apply(reach))
            better = term.function.support(
                np.where(near, wanted, found[k][0] * (wanted * found[k][0] > 0)), steps[k]
            )
            term.map.add_adjoint(better[0] - found[k][0], residual)
            found[k] = better
    duals, residual = [y for y, _ in found], np.zeros(program.size)
    for term, y in zip(terms, duals, strict=True):  # afresh, as those updates may have cancelled
        term.map.add_adjoint(y, residual)
    gap = sum(float(y @ term.offset) - value for term, (y, value) in zip(terms, found, strict=True))
    parts = sum(
        float(np.abs(y) @ (np.abs(term.offset) + data_sizes(term))) + abs(value)
        for term, (y, value) in zip(terms, found, strict=True)
    )
    if not SIGNIFICANT * parts < gap < np.inf:
        return Checked(duals, residual, np.zeros(program.size), np.inf)
    sizes = np.sqrt(sum(t.map.squares_adjoint(y * y) for t, y in zip(terms, duals, strict=True)))
    left, whole = np.abs(residual), largest(sizes * lengths) / lengths
    # Even the smallest must mostly cancel: it may be the far end of a chain of growing variables.
    allowed = CANCELLED * sizes + np.minimum(NEGLIGIBLE * whole, MOSTLY * sizes)
    rounding = LAST_BITS * EPSILON * whole
    unproved = REACH * (np.maximum(left - rounding, 0.0) @ reach) / gap
    unproved += BEYOND * max(-float(residual @ x + ROUNDING * sizes @ np.abs(x)), 0.0) / gap
    error = float(np.maximum(largest(left / (allowed + TINY)), unproved))
    room = np.minimum(allowed, rounding + gap / (REACH * reach.size * reach))
    return Checked([y / gap for y in duals], residual / gap, room / gap, error)
