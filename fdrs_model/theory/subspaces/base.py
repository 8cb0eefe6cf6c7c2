"""What the plain iteration asks of V."""

from abc import ABC, abstractmethod

from fdrs_model.linear.arrays import Vector


class Projection(ABC):
    """A subspace, or a shifted one, known by its Euclidean projection."""

    size: int  # n
    name: str = "the user's own projection"  # how the projection is computed, for reports
    contradiction: Vector | None = None  # if Au = b has no solution: y with Aᵀy = 0 and ⟨b, y⟩ < 0

    @abstractmethod
    def project(self, z: Vector) -> Vector:
        """The nearest point of V."""

    def tangent(self, d: Vector) -> Vector:
        """The projection onto V shifted back through the origin."""
        return self.project(d) - self.project(0 * d)


class Constrained(Projection):
    """{u : Au = b}. If that is empty, the points that come closest, with a `contradiction`."""

    anchor: Vector  # one of its points

    def project(self, z: Vector) -> Vector:
        return self.anchor + self.tangent(z - self.anchor)

    @abstractmethod
    def tangent(self, d: Vector) -> Vector: ...

    @abstractmethod
    def multiplier(self, normal: Vector) -> Vector:
        """A y with Aᵀy = normal, for a vector orthogonal to V."""
