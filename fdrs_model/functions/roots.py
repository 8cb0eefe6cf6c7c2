"""Roots of equations in one unknown, many at a time."""

from collections.abc import Callable

import numpy as np

from fdrs_model.linear.arrays import Mask, Matrix, Vector

# For formulas that compute both sides of a branch, or may meet the iterates of a diverging run.
quiet = np.errstate(all="ignore")

NEWTON_STEPS = 60  # a ceiling only: from the starts used here, a handful is the rule
SETTLED = 1e-8  # after a Newton step this small, the error is about its square
LOG_TINY = -600.0  # its exponential is zero for every purpose, yet clear of slow subnormals
CACHED = 4096  # temporaries this long stay in the cache, and cause no page faults
CELLS = 256  # `locate` finds one of this many: 256¹, 16² or 2⁸
PROBES = 2048  # up to this many trial points cost about as much as one


def wright_omega(z: Vector) -> Vector:
    """The ω with ω + log ω = z."""
    flat, omega = z.ravel(), np.empty(z.size)
    for start in range(0, z.size, CACHED):
        omega[start : start + CACHED] = _omega(flat[start : start + CACHED])
    return omega.reshape(z.shape)


def _omega(z: Vector) -> Vector:
    z = np.maximum(z, LOG_TINY)
    soft = np.maximum(np.log1p(np.exp(np.minimum(z, -LOG_TINY))), z)
    omega = soft * (1 - np.log1p(soft) / (2 + soft))  # within 2%
    # One step of fourth order, then one of Newton's.
    residual = z - omega - np.log(omega)
    rate = 1 + omega
    newton = residual / rate
    rate += residual * (2 / 3) - newton
    omega *= 1 + newton * (1 + 0.5 * newton / rate)
    omega *= 1 + (z - omega - np.log(omega)) / (1 + omega)
    return omega


def positive_root(b: Vector, c: Vector) -> Vector:
    """The larger x with x² − b x = c, for c ≥ 0, without cancellation."""
    half = 0.5 * np.abs(b)
    radical = np.sqrt(half * half + c)
    if not radical.max(initial=0.0) < np.inf:
        radical = np.hypot(half, np.sqrt(c))
    far = half + radical
    return np.where(b >= 0, far, c / far)


def unsettled(change: Vector) -> bool:
    """Whether Newton's method should go on after this relative step. A NaN never asks for more."""
    return bool((np.abs(change) > SETTLED).any())


def locate(below: Callable[[Matrix], Mask], reach: float, count: int) -> Vector:
    """The middle of the cell of [−reach, reach] that holds each of `count` roots.

    `below` tells which trial points, one column a root, lie below their root. A root beyond the
    interval gets the cell at that end.
    """
    ways = next((ways for ways in (CELLS, 16) if ways * count <= PROBES), 2)
    ticks = np.arange(1.0, ways)[:, None]
    left, cells = np.full(count, -reach), 1
    while cells < CELLS:
        cells *= ways
        width = 2 * reach / cells
        left += width * below(left + width * ticks).sum(axis=0)
    return left + reach / CELLS
