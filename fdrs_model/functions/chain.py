"""Exact fits along a chain of entries."""

import numpy as np
from scipy.optimize import isotonic_regression

from fdrs_model.linear.arrays import Indices, Matrix, Vector
from fdrs_model.linear.compiled import compiled
from fdrs_model.linear.prices import price

INTERPRETED = 50_000  # entries that Python sweeps in about the time that Numba takes to load
USUAL_SWEEPS = 100  # in one solve


def sweep_overhead(size: int) -> float:
    """The price of running a sweep in Python, or else its share of loading Numba."""
    return price(numba_loads=min(size / INTERPRETED, 1 / USUAL_SWEEPS))


def total_variation(v: Vector, weights: Vector, down: Vector, up: Vector) -> Vector:
    """argmin Σ ½ weightsᵢ (xᵢ − vᵢ)² + Σ max(−downᵢ dᵢ, upᵢ dᵢ), where dᵢ = xᵢ₊₁ − xᵢ."""
    if v.size < 2:
        return v.astype(float)
    if weights.shape != v.shape or not down.shape == up.shape == (v.size - 1,):
        raise ValueError("A chain needs one weight an entry and two slopes a difference.")
    # One layout, so that the kernel is compiled once.
    v, weights, down, up = (np.require(a, float, ["C", "W"]) for a in (v, weights, down, up))
    n, pieces = v.size, 2 * v.size + 1
    x, scratch = (
        np.empty(n),
        (
            np.empty((n + 1, 4)),
            np.empty(pieces),
            np.empty(pieces),
            np.empty(pieces, np.int64),
            np.empty(n),
        ),
    )
    _sweep(v, weights, down, up, x, *scratch)
    return x


def monotone(v: Vector, weights: Vector) -> Vector:
    """argmin Σ ½ weightsᵢ (xᵢ − vᵢ)² over nondecreasing x."""
    return isotonic_regression(v, weights=weights).x if v.size else v.astype(float)


@compiled(after=INTERPRETED)
def _sweep(
    v: Vector,
    weights: Vector,
    down: Vector,
    up: Vector,
    x: Vector,
    sums: Matrix,  # of weights and of weights · v, each beside its rounding error
    knots: Vector,  # knot j parts piece j from piece j + 1
    levels: Vector,
    births: Indices,
    ceilings: Vector,
) -> None:
    """Dynamic programming on the derivative of the least cost of entries 0 to i, given xᵢ.

    It is increasing and piecewise linear, and passing a difference clips it to [−down, up]. A piece
    made by the clip before entry b is its level + Σ weightsⱼ (x − vⱼ) over j ≥ b. Those sums come
    from prefix sums of twice the precision, so no error builds up along the chain.
    """
    n = len(v)
    for column in range(4):
        sums[0, column] = 0.0
    first = last = n
    levels[n], births[n] = 0.0, 0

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
