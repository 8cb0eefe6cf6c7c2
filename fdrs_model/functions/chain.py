"""Exact fits along a chain of entries."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from fdrs_model.core import native
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price

INTERPRETED = 5.0  # calls' worth of time, which Python takes for each entry of a sweep


def sweep_overhead(size: int) -> float:
    """The price of running a sweep in Python, where the core is not built."""
    return price(calls=INTERPRETED * size) if native is None else 0.0


def total_variation(v: Vector, weights: Vector, down: Vector, up: Vector) -> Vector:
    """argmin Σ ½ weightsᵢ (xᵢ − vᵢ)² + Σ max(−downᵢ dᵢ, upᵢ dᵢ), where dᵢ = xᵢ₊₁ − xᵢ."""
    if v.size < 2:
        return v.astype(float)
    if weights.shape != v.shape or not down.shape == up.shape == (v.size - 1,):
        raise ValueError("A chain needs one weight an entry and two slopes a difference.")
    if native is not None:
        return native.total_variation(v, weights, down, up)
    try:
        return _sweep(v.tolist(), weights.tolist(), down.tolist(), up.tolist())
    except ZeroDivisionError:  # a weight has underflowed, in a run that diverges
        return np.full(v.size, np.nan)


def monotone(v: Vector, weights: Vector) -> Vector:
    """argmin Σ ½ weightsᵢ (xᵢ − vᵢ)² over nondecreasing x."""
    return isotonic_regression(v, weights=weights).x if v.size else v.astype(float)


def _sweep(v: list[float], weights: list[float], down: list[float], up: list[float]) -> Vector:
    """Dynamic programming on the derivative of the least cost of entries 0 to i, given xᵢ.

    It is increasing and piecewise linear, and passing a difference clips it to [−down, up]. A piece
    made by the clip before entry b is its level + Σ weightsⱼ (x − vⱼ) over j ≥ b. Those sums come
    from prefix sums of twice the precision, so no error builds up along the chain.
    """
    n = len(v)
    first = last = n
    x, ceilings = [0.0] * n, [0.0] * n
    # Of weights and of weights · v, each beside its rounding error.
    sums: Any = np.zeros((n + 1, 4)).data
    knots, levels = [0.0] * (2 * n + 1), [0.0] * (2 * n + 1)  # knot j parts piece j from the next
    births = [0] * (2 * n + 1)

    def since(birth: int, now: int, column: int) -> float:
        coarse = sums[now, column] - sums[birth, column]
        return coarse + (sums[now, column + 1] - sums[birth, column + 1])

    def above(knot: int, now: int, target: float) -> float:
        # The younger neighbour is the flatter, so rounding in the knot matters least there.
        piece = knot if births[knot] >= births[knot + 1] else knot + 1
        line = since(births[piece], now, 0) * knots[knot] - since(births[piece], now, 2)
        return levels[piece] - target + line

    def crossing(piece: int, now: int, target: float) -> float:
        if births[piece] == now - 1:  # exact, however light this entry is beside the others
            return v[now - 1] + (target - levels[piece]) / weights[now - 1]
        return (target - levels[piece] + since(births[piece], now, 2)) / since(
            births[piece], now, 0
        )

    for i in range(n):
        now = i + 1
        for column in range(0, 4, 2):
            term = weights[i] * v[i] if column else weights[i]
            total = sums[i, column] + term
            added = total - sums[i, column]
            error = (sums[i, column] - (total - added)) + (term - added) + sums[i, column + 1]
            sums[now, column] = total + error
            sums[now, column + 1] = error - (sums[now, column] - total)
        least = -down[i] if now < n else 0.0
        most = up[i] if now < n else 0.0

        passed = -np.inf
        while first < last and above(first, now, least) < 0:
            passed = knots[first]
            first += 1
        floor = max(crossing(first, now, least), passed)
        if first < last:
            floor = min(floor, knots[first])

        passed = np.inf
        while first < last and above(last - 1, now, most) > 0:
            last -= 1
            passed = knots[last]
        ceiling = min(crossing(last, now, most), passed)
        ceiling = max(ceiling, knots[last - 1] if first < last else floor)

        x[i], ceilings[i] = floor, ceiling
        first -= 1
        knots[first], levels[first], births[first] = floor, least, now
        knots[last] = ceiling
        last += 1
        levels[last], births[last] = most, now

    for i in range(n - 2, -1, -1):
        x[i] = min(max(x[i + 1], x[i]), ceilings[i])
    return np.array(x)
