"""Type-II Anderson acceleration with a safeguard."""

import numpy as np
from scipy.linalg import lapack

from fdrs_model.linear.arrays import Vector

MEMORY = 10
REGULARIZATION = 1e-10  # relative; it bounds the extrapolation when residuals are nearly parallel
LONGEST = 1e5  # an extrapolation may be this many plain steps long; only divergence asks for more


class Anderson:
    """Proposes the combination of recent steps with the least residual. A proposal that turns out
    to raise the residual is dropped for the plain step, so kept residuals grow no more than the
    plain iteration's."""

    def __init__(self, weights: Vector) -> None:
        self._residuals = np.empty((MEMORY, weights.size))
        self._images = np.empty((MEMORY, weights.size))
        self._gram = np.zeros((MEMORY, MEMORY))
        self.reset(weights)

    def reset(self, weights: Vector | None = None) -> None:
        if weights is not None:
            self._lengths = np.sqrt(weights)
        self._count = 0
        self._last: tuple[Vector, Vector] | None = None
        self._overlaps = np.zeros(MEMORY)
        self._size = np.inf
        self.rejected = False

    def advance(self, image: Vector, residual: Vector) -> Vector:
        """The next z, from the plain step's next z and its residual."""
        residual = self._lengths * residual
        size = float(residual @ residual)
        if self._count and not size <= self._size:
            assert self._last is not None
            plain = self._last[0]
            self.reset()
            self.rejected = True
            return plain
        last, self._last, self._size, self.rejected = self._last, (image, residual), size, False
        if last is None:
            return image
        slot = self._count % MEMORY
        self._count += 1
        used = min(self._count, MEMORY)
        np.subtract(image, last[0], out=self._images[slot])
        change = np.subtract(residual, last[1], out=self._residuals[slot])
        overlaps = self._residuals[:used] @ residual
        # The new column of the Gram matrix is the change in the overlaps, which spares a pass.
        column = overlaps - self._overlaps[:used]
        column[slot] = change @ change
        self._gram[slot, :used] = self._gram[:used, slot] = column
        self._overlaps[:used] = overlaps
        system = self._gram[:used, :used].copy()
        system.flat[:: used + 1] += REGULARIZATION * (system.diagonal() + size)
        _, mix, failed = lapack.dposv(system, overlaps)
        if failed or not abs(mix).max() < LONGEST:
            self._count = 0
            return image
        return image - mix @ self._images[:used]
