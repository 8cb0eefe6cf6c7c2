"""Copies that must agree."""

from numbers import Integral

import numpy as np

from fdrs_model.linear.arrays import Vector
from fdrs_model.theory.subspaces.base import Projection


class Consensus(Projection):
    """{(x, …, x)}, whose projection replaces each copy by the mean."""

    name = "consensus (a mean)"

    def __init__(self, copies: int, size: int) -> None:
        for option, count in (("copies", copies), ("size", size)):
            if not isinstance(count, Integral) or count < 1:
                raise ValueError(f"{option} must be a positive integer, not {count!r}")
        self.copies = copies
        self.size = copies * size

    def project(self, z: Vector) -> Vector:
        return np.tile(z.reshape(self.copies, -1).mean(axis=0), self.copies)

    def tangent(self, d: Vector) -> Vector:
        return self.project(d)
