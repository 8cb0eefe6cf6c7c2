"""Type-II Anderson acceleration with a safeguard."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price

SHORTEST, LONGEST_MEMORY = 5, 20
SHARE = 0.25  # of an iteration that the history may take
REGULARIZATION = 1e-10  # relative; it bounds the extrapolation when residuals are nearly parallel
LONGEST = 1e5  # an extrapolation may be this many plain steps long; only divergence asks for more


def memory_for(size: int, step_cost: float) -> int:
    """A longer history saves a few iterations, so it is kept where it costs little."""
    return int(
        min(max(SHARE * step_cost / price(calls=0.2, entries=0.8 * size), SHORTEST), LONGEST_MEMORY)
    )


class Anderson:
    """Proposes the combination of recent steps with the least residual. A proposal that turns out
    to raise the residual is dropped for the plain step, so kept residuals grow no more than the
    plain iteration's."""

    def __init__(
        self, weights: Vector, memory: int, paired: Callable[[Vector], Vector] = lambda v: v
    ) -> None:
        """Where some entries stand for vectors held elsewhere, ⟨a, b⟩ is a @ paired(b)."""
        self._paired = paired
        self._memory = memory
        self._residuals = np.empty((memory, weights.size))
        self._images = np.empty((memory, weights.size))
        self._gram = np.zeros((memory, memory))
        self.reset(weights)

    def reset(self, weights: Vector | None = None) -> None:
        if weights is not None:
            self._lengths = np.sqrt(weights)
        self._count = 0
        self._last: tuple[Vector, Vector] | None = None
        self._overlaps = np.zeros(self._memory)
        self._size = np.inf
        self.rejected = False

    def advance(self, image: Vector, residual: Vector) -> Vector:
        """The next z, from the plain step's next z and its residual."""
        residual = self._lengths * residual
        paired = self._paired(residual)
        size = float(residual @ paired)
        if self._count and not size <= self._size:
            assert self._last is not None
            plain = self._last[0]
            self.reset()
            self.rejected = True
            return plain
        last, self._last, self._size, self.rejected = self._last, (image, residual), size, False
        if last is None:
            return image
        slot = self._count % self._memory
        self._count += 1
        used = min(self._count, self._memory)
        np.subtract(image, last[0], out=self._images[slot])
        change = np.subtract(residual, last[1], out=self._residuals[slot])
        overlaps = self._residuals[:used] @ paired
        # The new column of the Gram matrix is the change in the overlaps, which spares a pass.
        column = overlaps - self._overlaps[:used]
        column[slot] = change @ self._paired(change)
        self._gram[slot, :used] = self._gram[:used, slot] = column
        self._overlaps[:used] = overlaps
        system = self._gram[:used, :used].copy()
        system.flat[:: used + 1] += REGULARIZATION * (system.diagonal() + size)
        _, mix, failed = lapack.dposv(system, overlaps)
        if failed or not abs(mix).max() < LONGEST:
            self._count = 0
            return image
        return image - mix @ self._images[:used]
