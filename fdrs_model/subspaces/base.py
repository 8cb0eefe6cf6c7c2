"""What the plain iteration asks of V."""

from abc import ABC, abstractmethod

from fdrs_model.linear.arrays import Vector


class Subspace(ABC):
    """A linear subspace of Rⁿ, or a shifted one, with its Euclidean projection."""

    size: int  # n
    name: str  # how the projection is computed, for reports

    @abstractmethod
    def project(self, z: Vector) -> Vector:
        """The nearest point of V."""

    @abstractmethod
    def tangent(self, d: Vector) -> Vector:
        """The projection onto V shifted back through the origin."""
