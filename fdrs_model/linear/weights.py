"""Weights on groups of rows: the Hessians of functions that are not separable."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.linear.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class GroupWeights:
    """On each group of `size` rows, the quadratic form

        min over τ of Σ diagonal (r − lean · τ)² + give · τ², plus Σₖ ⟨plusₖ, r⟩².

    That is a diagonal plus a few terms of rank one, less one more, with nothing left to cancel.
    """

    size: int
    diagonal: Vector | None
    plus: Matrix  # one vector a line, over the rows of all groups
    lean: Vector | None = None
    regularization: Vector | None = None  # one for each group

    def summed(self, values: Vector) -> Vector:
        return values.reshape(*values.shape[:-1], -1, self.size) @ np.ones(self.size)

    @cached_property
    def minus(self) -> Vector:
        """The vector whose outer product the minimum over τ takes away."""
        assert self.diagonal is not None and self.lean is not None
        pull = self.diagonal * self.lean
        return pull / np.repeat(
            np.sqrt(self.summed(pull * self.lean) + self.regularization), self.size
        )

    def apply(self, r: Vector) -> Vector:
        total = np.zeros(r.size) if self.diagonal is None else self.diagonal * r
        if self.lean is not None:
            total -= self.minus * np.repeat(self.summed(self.minus * r), self.size)
        if len(self.plus):
            along = np.repeat(self.summed(self.plus * r), self.size, axis=1)
            total += np.einsum("ki,ki->i", self.plus, along)
        return total

    def on_diagonal(self) -> Vector:
        own = (self.plus**2).sum(axis=0) + (0.0 if self.diagonal is None else self.diagonal)
        return own if self.lean is None else np.maximum(own - self.minus**2, 0.0)
