"""How far a point is from the data around it: a size that no shift of the origin can change.

On a level, such as map coordinates or epoch seconds, a row's terms are huge and say nothing. What
is left of them does: its slack, its residual, or a constant as small as a job's duration.
"""

from functools import partial
from typing import Any

import numpy as np

from fdrs_model.engine.balance import data_sizes, distances
from fdrs_model.engine.program import Candidate
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.linear.arrays import TINY, Vector, joined, largest, rms
from fdrs_model.linear.precision import NEGLIGIBLE, ROUNDING

EXTENT = 100.0  # spreads, up to which a variable's size counts toward a tolerance
LEAST_EXTENT, LEVEL = 10.0, 1e3  # it falls to the first, from where x is so many spreads out
QUANTILE = 0.25  # a low one, since an idle bound at zero is as far away as the level is high
LEAST_EXPONENT = -1074  # of a double


def extent(spread: float, level: float) -> float:
    """The size up to which a variable counts, if the largest is at `level`."""
    if not 0 < EXTENT * spread < level:
        return np.inf
    return spread * max(EXTENT * min(LEVEL * spread / level, 1.0), LEAST_EXTENT)


def spread(
    scales: Scales,
    point: Candidate,
    smooth_arguments: list[Vector],
    violations: list[Vector | None],
) -> float:
    """In scaled units. Each distance is weighed by the size of the terms that it is left of, as
    only large terms make a tolerance loose. Rounding is no distance. With none at all it is the
    worst violation, and zero for a point that meets all its data. Small constants count as
    distances only if that makes it less, as on a level one may be small by chance."""
    measured = partial(_spread, scales, point, smooth_arguments, violations)
    first, has_small = measured(True)
    return min(first, measured(False)[0] or first) if has_small else first


def _spread(
    scales: Scales,
    point: Candidate,
    smooth_arguments: list[Vector],
    violations: list[Vector | None],
    with_constants: bool,
) -> tuple[float, bool]:
    """And whether a small constant took part."""
    program, squares = scales.program, point.x**2
    typical = rms(point.x / scales.lengths)
    far: list[Vector] = []
    weights: list[Vector] = []
    has_small = False

    def add_rms(left: Any, terms: Any, unit: Any, count: int) -> None:
        far.append(np.sqrt([left * (left > ROUNDING**2 * terms) / (unit + TINY)]))
        weights.append(count * np.sqrt([terms / (unit + TINY)]))

    for k, (term, lengths) in enumerate(zip(program.proximal, scales.row_lengths, strict=True)):
        terms = np.full(term.size, typical)
        if not scales.is_heavy[k]:
            terms = np.sqrt(term.map.squares(squares)) / lengths
        if not is_polyhedral(term.function):
            own = point.points[k] * (terms > 0) / lengths
            add_rms(own @ own, terms @ terms, term.size, term.size)
            continue
        own = distances(term.function, point.points[k]) / lengths
        if with_constants and term.selection is None:
            constants = data_sizes(term) / lengths
            small = (constants > NEGLIGIBLE * terms) & (EXTENT * constants < terms)
            small &= (own == 0) | (constants < own)
            own, has_small = np.where(small, constants, own), has_small or bool(small.any())
        far.append(own * (own > ROUNDING * terms))
        weights.append(terms)
    if program.has_ridge:
        ridge, count = program.ridge, int(np.count_nonzero(program.ridge))
        left = ridge @ (point.x - program.center) ** 2
        add_rms(left, ridge @ squares, ridge @ scales.scaling.columns, count)
    pairs = zip(program.smooth, smooth_arguments, scales.scaling.curvatures, strict=True)
    for term, argument, diagonal in pairs:
        function = term.function
        if isinstance(function, RemoteSum):  # its residuals are not at hand
            left = diagonal @ squares
        elif isinstance(function, QuadForm):
            left = function.diagonal @ argument**2
        else:
            left = function.curvature() @ argument**2
        add_rms(left, diagonal @ squares, diagonal @ scales.scaling.columns, term.size)
    missed = zip(violations, scales.row_lengths, strict=True)
    worst = max((largest(own / lengths) for own, lengths in missed if own is not None), default=0.0)
    found = _quantile(joined(far), joined(weights))
    return found or worst * (worst > ROUNDING * typical), has_small


def _quantile(values: Vector, weights: Vector) -> float:
    """Of the positive values, rounded up to a power of two, which needs no sorting."""
    totals = np.bincount(np.frexp(values)[1] - LEAST_EXPONENT, weights * (values > 0)).cumsum()
    if not (totals.size and 0 < totals[-1] < np.inf):
        return 0.0
    return float(
        np.ldexp(1.0, int(np.searchsorted(totals, QUANTILE * totals[-1])) + LEAST_EXPONENT)
    )
