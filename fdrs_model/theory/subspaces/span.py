"""The span of given vectors."""

from fdrs_model.linear.arrays import Vector
from fdrs_model.theory.subspaces.base import Projection


class Span(Projection):
    """The row space of a matrix: the complement of its null space."""

    def __init__(self, null_space: Projection) -> None:
        self.null_space = null_space
        self.size = null_space.size
        self.name = f"span ({null_space.name})"

    def project(self, z: Vector) -> Vector:
        return z - self.null_space.tangent(z)

    def tangent(self, d: Vector) -> Vector:
        return self.project(d)
