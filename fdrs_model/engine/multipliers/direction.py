"""Newton directions for the multiplier steps, from the same system as the interior steps'."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.interior.layout import Layout
from fdrs_model.engine.interior.systems.base import Needed
from fdrs_model.engine.interior.systems.newton import Newton
from fdrs_model.engine.interior.weights import Weights, exact_hessian
from fdrs_model.engine.multipliers.differences import envelope_weights
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.linear.arrays import Vector, rms
from fdrs_model.projectors.base import LIGHTEST

ACCURATE = 1e-6  # the residual of the Newton system, relative to the gradient


@dataclass(frozen=True, eq=False)
class Place:
    """Where the Hessian is wanted."""

    gradient: Vector
    damping: Vector
    arguments: list[Vector]  # of the smooth terms
    v: Vector  # of the proxes
    points: Vector  # their results
    penalties: Vector
    weights: Vector  # the Hessian of the polyhedral rows' envelope
    spans: list[slice]  # of the proximal terms


def _weights(function: Function, place: Place, span: slice) -> Weights:
    """The Hessian of a proximal term's Moreau envelope."""
    if is_polyhedral(function):
        return place.weights[span]
    v, points, penalties = place.v[span], place.points[span], place.penalties[span]
    if isinstance(function, Separable):
        return 1 / (1 / penalties + 1 / function.stiffness(points, penalties * (v - points)))
    return envelope_weights(function, v, points, penalties)


def direction(layout: Layout, newton: Newton, scaling: Scaling, place: Place) -> Vector:
    weights, grouped, seen = np.zeros(layout.size), [], set()
    for slot in layout.slots:
        k, function = slot.index, slot.term.function
        if k in seen:
            continue
        seen.add(k)
        if k < len(place.spans):
            own = _weights(function, place, place.spans[k])
        else:
            own = exact_hessian(function, place.arguments[k - len(place.spans)])
        if isinstance(own, np.ndarray):
            weights[slot.span] = own
        else:
            grouped.append(own)
    newton.factorize(layout.program.ridge + place.damping, weights, grouped)
    lengths = np.sqrt(scaling.columns)
    columns = ACCURATE * rms(place.gradient * lengths) / lengths
    # A row's error pulls on the columns by its weight.
    rows = np.sqrt(newton.rows.squares(scaling.columns)) * weights
    needed = Needed(columns, rms(columns * lengths) / (rows + LIGHTEST))
    return newton.solve(-place.gradient, np.zeros(layout.size), needed)[0]
