"""No constraint at all."""

from fdrs_model.linear.arrays import Vector
from fdrs_model.theory.subspaces.base import Projection


class WholeSpace(Projection):
    """Rⁿ. A size of zero leaves n to the starting point."""

    name = "whole space"

    def __init__(self, size: int = 0) -> None:
        self.size = size

    def project(self, z: Vector) -> Vector:
        return z

    def tangent(self, d: Vector) -> Vector:
        return d
