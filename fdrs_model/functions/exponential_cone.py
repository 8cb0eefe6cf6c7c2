"""The exponential cone.

Its curved boundary is made of the rays (ρ, 1, exp ρ), with outward normals (1, 1 − ρ, −exp −ρ).
A point outside the cone and its polar is a positive combination of one ray and that ray's normal,
and projects onto the ray. So the projection comes down to finding ρ.
"""

from dataclasses import dataclass

import numpy as np

from fdrs_model.functions.base import Cone
from fdrs_model.functions.groups import as_columns, flattened
from fdrs_model.functions.roots import CELLS, locate, quiet
from fdrs_model.linear.arrays import Mask, Matrix, Vector
from fdrs_model.linear.prices import price

REACH = 44.0  # beyond ±this, the ray or its normal is the z axis to within rounding
HALLEY_STEPS = 3  # from half a cell away, the error falls to 1e-3, 1e-9 and rounding


@dataclass(frozen=True, eq=False)
class ExponentialCone(Cone):
    """The closure of the groups (x, y, z) with y > 0 and y exp(x / y) ≤ z."""

    @property
    def group(self) -> int:
        return 3

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        columns = as_columns(v, 3)
        x, y, z = columns
        inside = (y > 0) & (y * np.exp(x / y) <= z)
        polar = (x > 0) & (x * np.exp(y / x - 1) <= -z)
        # The flat face y = 0 takes x, y ≤ 0, and its formula gives zero on the polar.
        projected = np.where(inside, columns, _onto_face(x, z))
        curved = np.flatnonzero(((x > 0) | (y > 0)) & ~(inside | polar))
        if curved.size:
            projected[:, curved] = _onto_curve(x[curved], y[curved], z[curved])
        return flattened(projected)

    def prox_cost(self, size: int) -> float:
        return price(calls=150, entries=100 * size)


def _onto_face(x: Vector, z: Vector) -> Matrix:
    return np.array([np.minimum(x, 0.0), np.zeros(x.size), np.maximum(z, 0.0)])


def _onto_curve(x: Vector, y: Vector, z: Vector) -> Matrix:
    scale = np.maximum(np.maximum(np.abs(x), np.abs(y)), np.abs(z))
    rho = _ray(x / scale, y / scale, z / scale)
    rise = np.exp(rho)
    along = np.maximum(x / scale * rho + y / scale + z / scale * rise, 0.0)
    along *= scale / (rho * rho + 1 + rise * rise)
    projected = np.array([along * rho, along, along * rise])
    end = REACH - 2 * REACH / CELLS
    if np.abs(rho).max() <= end:
        return projected
    left = np.minimum(x, 0.0)
    projected = np.where(rho < -end, [left, y, y * np.exp(left / y)], projected)
    return np.where(rho > end, _onto_face(x, z), projected)


def _ray(x: Vector, y: Vector, z: Vector) -> Vector:
    """The ρ at which (x, y, z) is in the plane of the ray and its normal, with positive weights."""
    lowest = np.where(x > 0, 1 - y / x, -np.inf)  # where the ray's weight vanishes
    highest = np.where(y > 0, x / y, np.inf)  # where the normal's does

    def below(rho: Matrix) -> Mask:
        rise, less = np.exp(rho), rho - 1
        short = (less * x + y) * rise - (x - rho * y) / rise < z * (rho * less + 1)
        return (rho < lowest) | (short & (rho < highest))

    start = rho = locate(below, REACH, x.size)
    for _ in range(HALLEY_STEPS):
        rise, less = np.exp(rho), rho - 1
        ray, normal = (less * x + y) * rise, (x - rho * y) / rise
        x_rise, y_fall = x * rise, y / rise
        gap = ray - normal - z * (rho * less + 1)
        rate = ray + normal + x_rise + y_fall - z * (rho + less)
        bend = ray - normal + 2 * (x_rise - y_fall - z)
        rho = rho - gap / (rate - 0.5 * bend * (gap / rate))
    # In an end cell the root may be far away, and the steps mean nothing.
    return np.where(np.abs(start) < REACH - 2 * REACH / CELLS, rho, start)
