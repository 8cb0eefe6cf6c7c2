"""The second-order cone under Nesterov and Todd's scaling, and two functions made of it.

Cones are the columns of s and z. The scaling is W = η² (2 w wᵀ − J), with J = diag(1, −1, …).
"""

from functools import cached_property
from typing import Any

import numpy as np

from fdrs_model.engine.interior.barriers.base import VANISHING, Aim, Barrier, Start
from fdrs_model.engine.interior.weights import Weights
from fdrs_model.functions.groups import as_columns, dots, flattened, lengths
from fdrs_model.linear.arrays import Mask, Matrix, Vector
from fdrs_model.linear.weights import GroupWeights


def _determinant(a: Matrix) -> Vector:
    length = np.sqrt(dots(a[1:], a[1:]))
    return (a[0] - length) * (a[0] + length)


def headed(head: Vector, tail: Matrix) -> Matrix:
    return np.concatenate([head[None], tail])


def boost(w: Matrix, v: Matrix, sign: float) -> Matrix:
    """The root of 2 w wᵀ − J, or with a negative sign its inverse, times v."""
    along = dots(w[1:], v[1:])
    result = v + (sign * v[0] + along / (1 + w[0])) * w
    result[0] = w[0] * v[0] + sign * along
    return result


class SecondOrder(Barrier):
    """The rows are s, and y = −z."""

    def __init__(self, function: Any, start: Start) -> None:
        self.function, self._size = function, function.group
        self.s = self._inside(self._columns(start.points), self._columns(start.reach), start)
        self.z = -self.s * (start.mu / _determinant(self.s))
        self.z[0] *= -1
        self.degree = self.s.shape[1]

    def _columns(self, values: Vector) -> Matrix:
        return as_columns(values, self._size)

    def _inside(self, points: Matrix, reach: Matrix, start: Start) -> Matrix:
        return headed(np.maximum(points[0], lengths(points[1:])) + reach.max(axis=0), points[1:])

    def _points(self) -> Matrix:
        return self.s

    def _on_rows(self, z: Matrix) -> Matrix:
        return z

    def duals(self) -> Vector:
        return -flattened(self._on_rows(self.z))

    def weigh(self, rows: Vector, regularization: Vector) -> Weights:
        s, z = self.s, self.z
        primal, dual, products = np.sqrt(_determinant(s)), np.sqrt(_determinant(z)), dots(s, z)
        self.excess, self._square = float(products.sum()), primal * dual
        w = z / dual - s / primal
        w[0] = z[0] / dual + s[0] / primal
        self._w = w / np.sqrt(2 + 2 * products / self._square)
        self._eta = np.sqrt(dual / primal)
        self._corner = 2 * self._w[0] ** 2 - 1  # W₀₀ / η²
        self._scaled = self._eta * boost(self._w, s, 1)  # λ, the image of both s and z
        self._surplus = self._points() - self._columns(rows)
        return self._weights()

    def _spread(self, values: Vector) -> Matrix:
        return np.repeat(values[None], self._size, axis=0)

    def _weights(self) -> Weights:
        w, eta, root = self._w, self._eta, np.sqrt(self._corner)
        diagonal, lean, plus = self._spread(eta**2), w.copy(), w * (2 * eta * w[0] / root)
        diagonal[0], lean[0], plus[0] = 0.0, 0.0, eta * root
        return GroupWeights(
            self._size, flattened(diagonal), flattened(plus)[None], flattened(lean), eta**2 / 2
        )

    def target(self, aim: Aim) -> Vector:
        scaled = self._scaled
        wanted = -aim.corrected * self._crossed if aim.corrected else np.zeros(scaled.shape)
        wanted[0] += aim.centre
        head = (scaled[0] * wanted[0] - dots(scaled[1:], wanted[1:])) / self._square
        quotient = (wanted - head * scaled) / scaled[0]
        quotient[0] = head
        self._alone = boost(self._w, quotient, -1) / self._eta - aim.drop * self.s
        self._closing = aim.shrink * self._surplus
        return flattened(self._row_target() + self._closing)

    def _row_target(self) -> Matrix:
        return self._alone

    def follow(self, dr: Vector, dy: Vector) -> None:
        self._dy = self._columns(dy)
        self._ds, self._dz = self._completed(self._columns(dr) - self._closing, -self._dy)
        self.__dict__.pop("_scaled_steps", None)

    def _completed(self, ds: Matrix, dz: Matrix) -> tuple[Matrix, Matrix]:
        return ds, dz

    @cached_property
    def _scaled_steps(self) -> tuple[Matrix, Matrix]:
        w, eta = self._w, self._eta
        return eta * boost(w, self._ds, 1), boost(w, self._dz, -1) / eta

    def longest(self, most: float) -> float:
        root = np.sqrt(self._square)
        unit, fall = self._scaled / root, 0.0
        for step in self._scaled_steps:
            relative = boost(unit, step, -1)
            own = (np.sqrt(dots(relative[1:], relative[1:])) - relative[0]) / root
            fall = max(float(own.max()), fall)
        return np.inf if fall == 0 else 1 / fall

    def work(self) -> float:
        return -float(np.vdot(self._dy, self._surplus))

    def predicted(self) -> float:
        ds, dz = self._scaled_steps
        self._crossed = ds[0] * dz + dz[0] * ds
        self._crossed[0] = dots(ds, dz)
        return float(self._crossed[0].sum())

    def move(self, length: float) -> None:
        self.s, self.z = self.s + length * self._ds, self.z + length * self._dz

    def graph(self, rows: Vector) -> tuple[Vector, Vector, float]:
        return flattened(self._points()), self.duals(), float(np.vdot(self.s, self.z))


class _Tail(SecondOrder):
    """The rows are all of s but its head."""

    def _points(self) -> Matrix:
        return self.s[1:]

    def _on_rows(self, z: Matrix) -> Matrix:
        return z[1:]


class Length(_Tail):
    """w ‖r‖: the head of z is held at w."""

    _vanishing: Mask | bool = False

    def _inside(self, points: Matrix, reach: Matrix, start: Start) -> Matrix:
        rows, half = self._columns(start.rows), start.mu / (2 * self.function.weight)
        length = lengths(rows)
        return headed(np.maximum(np.hypot(half, length) + half, (1 + 1e-8) * length), rows)

    def __init__(self, function: Any, start: Start) -> None:
        super().__init__(function, start)
        self.z *= function.weight / self.z[0]

    def _weights(self) -> Weights:
        squares, none = self._eta**2, np.zeros((0, self._surplus.size))
        diagonal = np.repeat(squares, self._size)
        return GroupWeights(self._size, diagonal, none, flattened(self._w[1:]), squares / 2)

    def _row_target(self) -> Matrix:
        return self._alone[1:]

    def _completed(self, ds: Matrix, dz: Matrix) -> tuple[Matrix, Matrix]:
        w, alone = self._w, self._alone
        head = alone[0] - 2 * w[0] * dots(w[1:], ds - alone[1:]) / self._corner
        return headed(head, ds), headed(np.zeros(head.size), dz)

    def predicted(self) -> float:
        self._vanishing = self._ds[0] < VANISHING * self.s[0]
        return super().predicted()

    def snapped(self, points: Vector) -> Vector:
        return flattened(np.where(self._vanishing, 0.0, self._columns(points)))


class Ball(_Tail):
    """‖r‖ ≤ radius: the head of s is held at the radius."""

    def _inside(self, points: Matrix, reach: Matrix, start: Start) -> Matrix:
        radius = self.function.radius
        return headed(radius, points * np.clip(1 - reach.max(axis=0) / radius, 0.0, 0.9))

    def _weights(self) -> Weights:
        plus = flattened(np.sqrt(2) * self._eta * self._w[1:])
        return GroupWeights(self._size, np.repeat(self._eta**2, self._size), plus[None])

    def _row_target(self) -> Matrix:
        return self._alone[1:] + self._w[1:] * (2 * self._w[0] * self._alone[0] / self._corner)

    def _completed(self, ds: Matrix, dz: Matrix) -> tuple[Matrix, Matrix]:
        w = self._w
        head = (self._eta**2 * self._alone[0] + 2 * w[0] * dots(w[1:], dz)) / self._corner
        return headed(np.zeros(head.size), ds), headed(head, dz)
