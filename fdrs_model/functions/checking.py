"""Tests of a user's own function against inequalities that every convex function obeys.

They are exact, so a right function passes however sharply it bends, and only rounding is excused.
"""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from fdrs_model.linear.arrays import Vector

SPREADS = (0.0, 0.1, 1.0, 1.0, 10.0)  # how far from x the samples lie, in units of its entries
MOVES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)  # a long move resists rounding, a short one is sharp
STEPS = (0.03, 1.0, 7.0)  # a prox that misplaces its step is right at 1
VALUE_ERROR = 1e-11  # of a value, which is often a long sum
SLACK = 1e-5  # for inner iterations, and for the tolerance in a set's test of membership
TURNS = 30
AXES = 5


def as_number(function: Any, result: Any) -> float:
    """What the user's `value` returned."""
    value = np.asarray(result, dtype=float)
    if value.size != 1:
        owner = type(function).__name__
        raise ValueError(f"{owner}.value returned shape {value.shape}, not one number.")
    return value.item()


def as_array(
    function: Any, method: str, result: Any, shape: tuple[int, ...], finite: bool
) -> Vector:
    """What the user's `method` returned, in `shape`. It must be finite if `finite`."""
    array, owner = np.array(result, dtype=float), type(function).__name__
    if array.shape != shape and not array.size == prod(shape) == 1:
        raise ValueError(f"{owner}.{method} returned shape {array.shape}, not {shape}.")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{owner}.{method} returned NaN or inf for a finite argument.")
    return array.reshape(shape)


class _Probe:
    def __init__(self, function: Any, x: Any) -> None:
        self.function, self.name = function, type(function).__name__
        self.x = np.array(x, dtype=float)
        if not self.x.size or not np.isfinite(self.x).all():
            raise ValueError("check needs a typical argument: an array of finite numbers.")
        self.unit = float(np.sqrt(np.mean(self.x**2))) or 1.0
        self._random = np.random.default_rng(0)

    def noise(self) -> Vector:
        return self.unit * self._random.standard_normal(self.x.shape)

    def axes(self, x: Vector) -> Iterator[Vector]:
        """A dense direction averages away a fault in a few entries."""
        order = np.argsort(np.abs(x), axis=None)
        for entry in np.unique(order[np.linspace(0, x.size - 1, AXES).astype(int)]):
            yield self.unit * (np.arange(x.size) == entry).reshape(x.shape)

    def samples(self) -> list[Vector]:
        near_zero = 0.02 * self.noise()  # where many functions change their form
        return [*(self.x + spread * self.noise() for spread in SPREADS), near_zero]

    def value(self, x: Vector) -> float:
        return as_number(self.function, self.function.value(np.array(x)))

    def array(self, method: str, x: Vector, *step: float) -> Vector:
        result = getattr(self.function, method)(np.array(x), *step)
        return as_array(self.function, method, result, self.x.shape, finite=True)


def check_gradient(function: Any, x: Any) -> None:
    probe = _Probe(function, x)
    with np.errstate(all="ignore"):
        if not np.isfinite(probe.value(probe.x)):
            raise ValueError(f"{probe.name}.value is not finite at the x given to check.")
        points = [point for point in probe.samples() if np.isfinite(probe.value(point))]
        for point in points:
            gradient = probe.array("gradient", point)
            along = probe.unit * gradient / (np.abs(gradient).max() or 1.0)
            for direction in (probe.noise(), probe.noise(), along, *probe.axes(point)):
                _check_slope(probe, point, direction)
        for point in points:
            _check_curvature(probe, point)


def _check_slope(probe: _Probe, x: Vector, direction: Vector) -> None:
    """A chord's slope lies between the slopes at its ends."""
    for move in MOVES:
        ends = x - move * direction, x + move * direction
        before, after = map(probe.value, ends)
        if not np.isfinite([before, after]).all():
            continue
        chord = (after - before) / (2 * move)
        low, high = (_dot(probe.array("gradient", end), direction) for end in ends)
        size = abs(before) + abs(after) + abs(probe.value(x + direction))
        slack = SLACK * abs(chord) + VALUE_ERROR * size / move
        if not min(low, high) - slack <= chord <= max(low, high) + slack and slack < np.inf:
            raise ValueError(
                f"{probe.name}.gradient does not match value, or the function is not convex: along "
                f"one direction it gives the slope {(low + high) / 2:.6g}, and value's "
                f"differences give {chord:.6g}."
            )
        if low > high + slack:
            raise ValueError(f"{probe.name} is not convex: its slope falls along one direction.")


def _check_curvature(probe: _Probe, x: Vector) -> None:
    """Power iteration on the gradient's changes finds where it turns fastest."""
    lipschitz, modulus = probe.function.lipschitz, probe.function.strong_convexity
    gradient, direction, fastest = probe.array("gradient", x), probe.noise(), 0.0
    for _ in range(TURNS):
        move = 1e-2 * probe.unit * direction / _length(direction)
        if not np.isfinite(probe.value(x + move)):
            break
        direction = probe.array("gradient", x + move) - gradient
        rounding = VALUE_ERROR * _length(gradient)
        bend = _dot(direction, move) / _length(move) + rounding
        if modulus and bend < 0.999 * modulus * _length(move):
            raise ValueError(
                f"{probe.name}.strong_convexity is too large: it is {modulus:.6g}, and the "
                f"curvature along one direction is {_dot(direction, move) / _dot(move, move):.6g}."
            )
        fastest = max(fastest, (_length(direction) - rounding) / _length(move))
        if _length(direction) <= rounding:
            break
    if lipschitz is not None and not fastest <= 1.001 * lipschitz:
        raise ValueError(
            f"{probe.name}.lipschitz is too small: it is {lipschitz:.6g}, and the gradient changes "
            f"at a rate of {fastest:.6g}. Raise it, or set it to None for backtracking."
        )


def check_prox(function: Any, x: Any) -> None:
    """p = prox(v, step) exactly if (v − p) / step is a subgradient at p."""
    probe = _Probe(function, x)
    with np.errstate(all="ignore"):
        trials = [
            (v, step, probe.array("prox", v, step)) for v in probe.samples() for step in STEPS
        ]
        points = [p for _, _, p in trials]
        middle = np.mean(points, axis=0)
        for v, step, p in trials:
            value, slope = _value_inside(probe, p, middle), (v - p) / step
            for y in _rivals(probe, v, p, points):
                rival, distance = probe.value(y), _length(y - p)
                slack = SLACK * _length(slope) * (1 + _length(p) + distance)
                slack += 1e-2 * SLACK * (abs(value) + abs(rival)) + VALUE_ERROR * _dot(v, v) / step
                surplus = rival - value - _dot(slope, y - p) + slack
                if surplus < 0:
                    raise ValueError(
                        f"{probe.name}.prox does not match value, or the function is not convex: "
                        f"at step {step:g}, prox(v, step) does not minimize "
                        "value(x) + ‖x − v‖² / (2 step)."
                    )
                if surplus < 0.499 * function.strong_convexity * distance**2:
                    raise ValueError(f"{probe.name}.strong_convexity is too large.")


def _value_inside(probe: _Probe, p: Vector, middle: Vector) -> float:
    """Rounding may leave a projection just outside its set."""
    for point in (p, p + 1e-10 * (middle - p)):
        if np.isfinite(value := probe.value(point)):
            return value
    raise ValueError(
        f"{probe.name}.prox returned a point where value is {value}. If only rounding put it "
        "outside the domain, give value's test of membership a tolerance."
    )


def _rivals(probe: _Probe, v: Vector, p: Vector, others: list[Vector]) -> Iterator[Vector]:
    """Points toward the other proxes are in the domain, even where it has no interior."""
    for share in (1.0, 0.1, 0.01):
        for direction in (v - p, p - v, p, -p, probe.noise(), *(q - p for q in others)):
            yield p + share * direction


def _dot(a: Vector, b: Vector) -> float:
    return float(np.vdot(a, b))


def _length(a: Vector) -> float:
    return _dot(a, a) ** 0.5
