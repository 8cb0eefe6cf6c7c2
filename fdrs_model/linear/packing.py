"""Functions of real or complex arrays, as maps of real vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from fdrs_model.linear.arrays import Vector


@dataclass(frozen=True)
class Layout:
    """An array as a vector: its real parts in Fortran order, and then any imaginary parts.

    Each way makes one copy, which also changes the order and the precision.
    """

    shape: tuple[int, ...]
    is_complex: bool = False

    @property
    def size(self) -> int:
        return prod(self.shape) * (1 + self.is_complex)

    def unpacked(self, x: Vector) -> Any:
        if not self.is_complex:
            return np.array(x.reshape(self.shape, order="F"), dtype=float, order="C")
        array = np.empty(self.shape, complex)
        array.T.real, array.T.imag = x.reshape(2, *self.shape[::-1])
        return array

    def packed(self, array: Any) -> Vector:
        """A real layout takes the real part, which is the adjoint of taking reals for complex."""
        array = np.asarray(array).reshape(self.shape).T
        if not self.is_complex:
            return np.array(array.real, dtype=float, order="C").ravel()
        x = np.empty((2, *array.shape))
        x[0], x[1] = array.real, array.imag
        return x.ravel()


@dataclass(frozen=True, eq=False)
class Packed:
    """It shares no memory with its functions, which may work in place or reuse their output."""

    forward: Callable[[Any], Any]
    adjoint: Callable[[Any], Any]
    source: Layout
    target: Layout

    @property
    def shape(self) -> tuple[int, int]:
        return self.target.size, self.source.size

    def matvec(self, x: Vector) -> Vector:
        return self.target.packed(self.forward(self.source.unpacked(x)))

    def rmatvec(self, y: Vector) -> Vector:
        return self.source.packed(self.adjoint(self.target.unpacked(y)))
