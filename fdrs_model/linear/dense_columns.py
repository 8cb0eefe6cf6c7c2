"""Some columns of a dense matrix. Working sets overlap, so each starts from what the last has."""

import numpy as np

from fdrs_model.linear.arrays import Indices, Matrix
from fdrs_model.linear.gram import gram_of

TRANSPOSED = 2**15  # entries at a time, which stay in cache


class Columns:
    def __init__(self, whole: Matrix, indices: Indices, last: "Columns | None") -> None:
        self.indices, places = indices, np.full(whole.shape[1], -1)
        if last is not None:
            places[last.indices] = np.arange(last.indices.size)
        places = places[indices]
        self._new, self._old = np.flatnonzero(places < 0), np.flatnonzero(places >= 0)
        self._lines = lines = np.empty((indices.size, len(whole)))
        self.matrix = lines.T
        if whole.flags.f_contiguous:
            lines[self._new] = whole.T[indices[self._new]]
        else:
            height = max(TRANSPOSED // max(self._new.size, 1), 1)
            for start in range(0, len(whole), height):
                span = slice(start, start + height)
                lines[self._new, span] = whole[span].take(indices[self._new], axis=1).T
        self._gram: Matrix | None = None
        self._old_gram: Matrix | None = None
        if last is not None:
            shared = places[self._old]
            for own, theirs in zip(self._old.tolist(), shared.tolist(), strict=True):
                lines[own] = last._lines[theirs]  # one by one, which needs no second copy
            if last._gram is not None and self._old.size > self._new.size:
                self._old_gram = last._gram[np.ix_(shared, shared)]

    def gram(self) -> Matrix:
        if self._old_gram is None:
            self._gram = gram_of(self.matrix)
            return self._gram
        border, gram = self._lines[self._new] @ self.matrix, np.empty((self.indices.size,) * 2)
        gram[np.ix_(self._old, self._old)] = self._old_gram
        gram[self._new], gram[:, self._new] = border, border.T
        self._gram, self._old_gram = gram, None
        return gram
