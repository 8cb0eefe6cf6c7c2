"""Second-order cones whose two ends may be of very different sizes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrs_model.engine.interior.barriers.base import Start
from fdrs_model.engine.interior.barriers.second_order import SecondOrder, boost, headed
from fdrs_model.engine.interior.weights import Weights
from fdrs_model.functions.base import Cone, Grouped
from fdrs_model.functions.groups import as_columns, dots, flattened, lengths
from fdrs_model.functions.second_order import SecondOrderCone
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.weights import GroupWeights


class AboveSquares(SecondOrder):
    """‖x‖² ≤ t, as s = ((t/c + c) / 2, (t/c − c) / 2, x). Any c gives the same steps, and we keep
    it at √t, where no digits cancel."""

    def _inside(self, points: Matrix, reach: Matrix, start: Start) -> Matrix:
        squares = dots(points[1:], points[1:])
        room = reach[0] + reach[1:].max(axis=0) ** 2 + 0.1 * squares
        height = np.sqrt(np.maximum(points[0], squares) + room)
        return np.concatenate([height[None], np.zeros((1, height.size)), points[1:]])

    def _points(self) -> Matrix:
        return headed(self.s[0] ** 2, self.s[2:])

    def _on_rows(self, z: Matrix) -> Matrix:
        return headed((z[0] + z[1]) / (2 * self.s[0]), z[2:])

    def _weights(self) -> Weights:
        diagonal = self._spread(self._eta**2)
        diagonal[0] = 0.0
        plus = flattened(np.sqrt(2) * self._eta * self._on_rows(self._w))
        return GroupWeights(self._size, flattened(diagonal), plus[None])

    def _row_target(self) -> Matrix:
        alone, tilt = self._alone, self._w[2:] / (self._w[0] + self._w[1])
        held = alone[0] - alone[1]
        head = self.s[0] * (alone[0] + alone[1] - held * dots(tilt, tilt))
        return headed(head, alone[2:] + held * tilt)

    def _completed(self, ds: Matrix, dz: Matrix) -> tuple[Matrix, Matrix]:
        c, rise = self.s[0], self._w[0] + self._w[1]
        tilt, total, half = self._w[2:] / rise, 2 * c * dz[0], ds[:1] / (2 * c)
        held = (self._alone[0] - self._alone[1]) * (self._eta / rise) ** 2
        apart = held + 2 * dots(tilt, dz[1:]) - dots(tilt, tilt) * total
        heads = np.array([total + apart, total - apart]) / 2
        return np.concatenate([half, half, ds[1:]]), np.concatenate([heads, dz[1:]])

    def move(self, length: float) -> None:
        c = self.s[0]
        super().move(length)
        s, z = self.s, self.z
        change = np.sqrt((s[0] + s[1]) / c)
        total, apart = (z[0] + z[1]) * change, (z[0] - z[1]) / change
        s[0], s[1], z[0], z[1] = c * change, 0.0, (total + apart) / 2, (total - apart) / 2


@dataclass(frozen=True, eq=False)
class RotatedCone(Grouped, Cone):
    """The groups (u, v, x) of `size` with ‖x‖² ≤ u v and u, v ≥ 0."""

    size: int

    def prox(self, v: Vector, step: Vector) -> Vector:
        ones = np.ones(v.size // self.size)
        turned = flattened(_turned(as_columns(v, self.size), ones / 2, ones / 2))
        near = SecondOrderCone(self.size).prox(turned, step)
        return flattened(_unturned(as_columns(near, self.size), ones, ones))


def _turned(pairs: Matrix, first: Any, second: Any) -> Matrix:
    u, v = first * pairs[0], second * pairs[1]
    return np.concatenate([[u + v, u - v], pairs[2:]])


def _unturned(cone: Matrix, first: Any, second: Any) -> Matrix:
    return np.concatenate([[first * (cone[0] + cone[1]), second * (cone[0] - cone[1])], cone[2:]])


class Rotated(SecondOrder):
    """s = ((u/c + c v) / 2, (u/c − c v) / 2, x). Any c gives the same steps, and we keep it where
    u/c = c v, so that no digits cancel however far apart u and v are."""

    def _inside(self, points: Matrix, reach: Matrix, start: Start) -> Matrix:
        u, v = np.maximum(points[:2], 0.0) + reach[:2]
        self._c = np.sqrt(u / v)
        head = np.maximum(np.sqrt(u * v), lengths(points[2:]) + reach[2:].max(axis=0))
        return np.concatenate([[head, 0 * head], points[2:]])

    def _points(self) -> Matrix:
        return _unturned(self.s, self._c, 1 / self._c)

    def _on_rows(self, z: Matrix) -> Matrix:
        return _unturned(z, 0.5 / self._c, 0.5 * self._c)

    def _weights(self) -> Weights:
        units = np.eye(self._size)[:, :, None]
        roots = [self._on_rows(self._eta * boost(self._w, unit + 0 * self._w, 1)) for unit in units]
        return GroupWeights(self._size, None, np.array([flattened(root) for root in roots]))

    def _row_target(self) -> Matrix:
        return _unturned(self._alone, self._c, 1 / self._c)

    def _completed(self, ds: Matrix, dz: Matrix) -> tuple[Matrix, Matrix]:
        return _turned(ds, 0.5 / self._c, 0.5 * self._c), _turned(dz, self._c, 1 / self._c)

    def move(self, length: float) -> None:
        super().move(length)
        change = np.sqrt((self.s[0] + self.s[1]) / (self.s[0] - self.s[1]))
        self._c = self._c * change
        self.s = _turned(_unturned(self.s, 1.0, 1.0), 0.5 / change, 0.5 * change)
        self.z = _turned(_unturned(self.z, 1.0, 1.0), 0.5 * change, 0.5 / change)
