"""Gathering and scattering by slices, where the indices come in a few consecutive runs."""

from itertools import pairwise

import numpy as np

from fdrs_model.linear.arrays import Indices, Vector

RUN = 2000  # entries that indexing takes as long for as one more slice


class Runs:
    def __init__(self, indices: Indices, size: int) -> None:
        self._indices, self._size = indices, size
        ends = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1), indices.size]
        self.is_identity = len(ends) == 2 and indices.size == size
        self._runs: list[tuple[slice, slice]] = []
        if RUN * (len(ends) - 1) <= indices.size:
            self._runs = [
                (slice(a, b), slice(indices[a], indices[a] + b - a)) for a, b in pairwise(ends)
            ]

    def take(self, values: Vector) -> Vector:
        if self.is_identity:
            return values
        if not self._runs:
            return values[self._indices]
        return np.concatenate([values[source] for _, source in self._runs])

    def added(self, values: Vector) -> Vector:
        """Each value added into the place that it was taken from."""
        if self.is_identity:
            return values
        if not self._runs:
            return np.bincount(self._indices, values, self._size).astype(float, copy=False)
        total = np.zeros(self._size)
        for own, source in self._runs:
            total[source] += values[own]
        return total
