"""What the plain iteration asks of V."""

from abc import ABC, abstractmethod
from typing import Any

from fdrs_model.linear.arrays import Vector


class Subspace(ABC):
    """A linear subspace of Rⁿ, or a shifted one, with its Euclidean projection.

    Build one with `where`, `span` or `consensus`, or subclass it: set `size`, write `project`, and
    write `tangent` too if it can be done with less than two projections.
    """

    size: int  # n
    name: str = "the user's own projection"  # how the projection is computed, for reports
    contradiction: Vector | None = None  # if Au = b has no solution: y with Aᵀy = 0 and ⟨b, y⟩ < 0

    @abstractmethod
    def project(self, z: Vector) -> Vector:
        """The nearest point of V."""

    def tangent(self, d: Vector) -> Vector:
        """The projection onto V shifted back through the origin."""
        return self.project(d) - self.project(0 * d)

    @staticmethod
    def where(A: Any, b: Any = None) -> "Subspace":
        """{x : Ax = b}, for an array, a sparse matrix or a SciPy LinearOperator. No b means 0."""
        from fdrs_model.subspaces.given import given_equalities

        return given_equalities(A, b)

    @staticmethod
    def span(vectors: Any) -> "Subspace":
        """The span of a list of vectors, or of the rows of a matrix."""
        from fdrs_model.subspaces.given import given_equalities
        from fdrs_model.subspaces.span import Span

        return Span(given_equalities(vectors, None))

    @staticmethod
    def consensus(copies: int, size: int) -> "Subspace":
        """{(x, …, x)}: equal copies of a vector of `size` entries, laid end to end."""
        from fdrs_model.subspaces.consensus import Consensus

        return Consensus(copies, size)


class Constrained(Subspace):
    """{u : Au = b}. If that is empty, the points that come closest, with a `contradiction`."""

    anchor: Vector  # one of its points

    def project(self, z: Vector) -> Vector:
        return self.anchor + self.tangent(z - self.anchor)

    @abstractmethod
    def tangent(self, d: Vector) -> Vector: ...

    @abstractmethod
    def multiplier(self, normal: Vector) -> Vector:
        """A y with Aᵀy = normal, for a vector orthogonal to V."""
