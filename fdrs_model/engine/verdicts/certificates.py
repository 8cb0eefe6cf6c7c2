"""Checking, on the program's own data, a proof that it has no solution."""

import numpy as np

from fdrs_model.engine.balance import data_sizes
from fdrs_model.engine.program import Candidate, Drift, Program
from fdrs_model.engine.units import Units
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.functions.base import Separable
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, largest
from fdrs_model.linear.precision import NEGLIGIBLE, ROUNDING, STRAIGHT

CANCELLED = 1e-7  # a sum this small beside its terms is zero
MOSTLY = 1e-2  # the same, where it is lost in the rounding of larger sums
REACH = 1e8  # no feasible point may lie within this many times the size of the data
SIGNIFICANT = 1e-9  # the contradiction or the descent, beside the terms that add up to it
NOISE = 1e-8  # multipliers this far below the largest are left out
FLOOR = 1e-3  # of the typical size, for rows that a ray hardly involves


def infeasibility(
    program: Program, scales: Scales, point: Candidate, drift: Drift
) -> list[Vector] | None:
    """A certificate from the duals' drift, less its noise, or else from the diverging duals."""
    if all(term.function.finite for term in program.proximal):
        return None
    scaled = [np.abs(y) * own for y, own in zip(drift.duals, scales.row_lengths, strict=True)]
    least = NOISE * max(map(largest, scaled), default=0.0)
    clean = [y * (size > least) for y, size in zip(drift.duals, scaled, strict=True)]
    return _certificate(program, scales, clean) or _certificate(program, scales, point.duals)


def _certificate(program: Program, scales: Scales, guess: list[Vector]) -> list[Vector] | None:
    """Multipliers y near the guess with Σ Bᵀy = 0 and Σ (sup ⟨y, domain⟩ − ⟨y, b⟩) = −1."""
    terms, steps = program.proximal, [1 / weights for weights in scales.units.rows]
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
        return None
    sizes = np.sqrt(sum(t.map.squares_adjoint(y * y) for t, y in zip(terms, duals, strict=True)))
    left, whole = np.abs(residual), largest(sizes * lengths) / lengths
    # Even the smallest must mostly cancel: it may be the far end of a chain of growing variables.
    if (left > CANCELLED * sizes + np.minimum(NEGLIGIBLE * whole, MOSTLY * sizes)).any():
        return None
    left = np.maximum(left - ROUNDING * whole, 0.0)
    return [y / gap for y in duals] if REACH * (left @ reach) <= gap else None


def descends_forever(program: Program, units: Units, point: Candidate, drift: Drift) -> bool:
    """Whether the drift, or else the diverging point, is a ray."""
    return _is_ray(program, units, drift.x) or _is_ray(program, units, point.x)


def _is_ray(program: Program, units: Units, guess: Vector) -> bool:
    """Whether it keeps every constraint, and lowers the objective linearly."""
    ray, lengths = guess * (program.ridge == 0), np.sqrt(units.columns)
    for term, weights in zip(program.proximal, units.rows, strict=True):
        if term.selection is not None:
            term.selection.assign(ray, term.function.recession(term.map.apply(ray), 1 / weights)[0])
    ray *= program.ridge == 0  # again, so that the ray is checked as it ends up
    scale = largest(ray / lengths)
    if not 0 < scale < np.inf:
        return False
    ray = ray * (np.abs(ray) > NOISE * scale * lengths) / scale
    slope, parts = float(program.linear @ ray), float(np.abs(program.linear) @ np.abs(ray))
    steps = [1 / weights for weights in units.rows] + [np.ones(t.size) for t in program.smooth]
    errors: list[tuple[Term, Vector]] = []
    for term, step in zip(program.proximal + program.smooth, steps, strict=True):
        image = term.map.apply(ray)
        if isinstance(term.function, QuadForm):
            errors.append((term, np.abs(term.function.gradient(image))))
        else:
            kept, own = term.function.recession(image, step)
            slope, parts = slope + own, parts + abs(own)
            errors.append((term, np.abs(image - kept)))
    if not slope < -100 * STRAIGHT * (parts + FLOOR * largest(program.linear * lengths)):
        return False
    floor = ray**2 + (FLOOR**2 * lengths) ** 2
    return all((error <= _allowed(term, ray, floor)).all() for term, error in errors)


def _allowed(term: Term, ray: Vector, floor: Vector) -> Vector:
    """How far each row of a ray may be from the term's own directions of recession."""
    function = term.function
    if isinstance(function, QuadForm):
        bends = np.abs(function.scale * function.matrix.diagonal())
        return NEGLIGIBLE * np.sqrt(bends * (bends @ term.map.squares(floor)))
    if isinstance(function, PowerCone | ExponentialCone):
        return STRAIGHT * np.sqrt(term.map.squares(ray**2))  # a hair in one entry frees another
    return STRAIGHT * np.sqrt(function.tie(term.map.squares(floor)))
