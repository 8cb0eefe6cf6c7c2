"""Maps known only by their products."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Unsliced
from fdrs_model.linear.packing import Layout, Packed
from fdrs_model.linear.prices import price
from fdrs_model.linear.sparse import Sparse

PROBES = 3  # random products that estimate an operator's mean square entry
ORDINARY = 1e15  # entries up to this leave a product room, even in single precision
DIRECT_TAPS = 150  # longer kernels are quicker through the FFT


class Operator(Unsliced):
    """Anything with SciPy's `matvec` and `rmatvec`. It is never formed as a matrix."""

    explicit = False

    def __init__(self, operator: Any, name: str | None = None) -> None:
        self.operator = operator
        self.shape = height, width = int(operator.shape[0]), int(operator.shape[1])
        self.name = name or f"operator[{height}×{width}]"
        if not isinstance(operator, Packed):
            operator = Packed(
                operator.matvec, operator.rmatvec, Layout((width,)), Layout((height,))
            )
        self._packed = operator

    def apply(self, x: Vector) -> Vector:
        return self._finite(self._packed.matvec(x), x, "")

    def adjoint(self, y: Vector) -> Vector:
        return self._finite(self._packed.rmatvec(y), y, "The adjoint of ")

    def _finite(self, result: Vector, given: Vector, which: str) -> Vector:
        """An iterate that has run off is the solver's to deal with, and no fault of the user's."""
        if not np.isfinite(result).all() and (size := np.abs(given).max()) <= ORDINARY:
            raise ValueError(
                f"{which}{self.name} returned NaN or inf for a finite array, with entries up to "
                f"{size:.3g}. Look for NaN in its data, and for a division by zero or an overflow."
            )
        return result

    @cached_property
    def _mean_square(self) -> float:
        rng = np.random.default_rng(0)
        images = (self.apply(rng.choice([-1.0, 1.0], self.shape[1])) for _ in range(PROBES))
        return float(np.mean([image @ image for image in images])) / self.entries()

    def squares(self, w: Vector) -> Vector:
        return np.full(self.shape[0], self._mean_square * w.sum())

    def squares_adjoint(self, w: Vector) -> Vector:
        return np.full(self.shape[1], self._mean_square * w.sum())

    def entries(self) -> int:
        return self.shape[0] * self.shape[1]

    def cost(self) -> float:
        return price(calls=20, transformed=sum(self.shape))


class Convolution(Unsliced):
    """The full convolution of a kernel with a vector of `width` entries."""

    def __init__(self, kernel: Vector, width: int) -> None:
        self.kernel = kernel
        self.shape = (kernel.size + width - 1, width)
        self._direct = min(kernel.size, width) <= DIRECT_TAPS
        self._length = scipy.fft.next_fast_len(self.shape[0], real=True)

    @cached_property
    def _spectrum(self) -> Vector:
        return scipy.fft.rfft(self.kernel, self._length)

    @cached_property
    def _squared(self) -> "Convolution":
        return Convolution(self.kernel**2, self.shape[1])

    def _filtered(self, x: Vector, spectrum: Vector) -> Vector:
        return scipy.fft.irfft(scipy.fft.rfft(x, self._length) * spectrum, self._length)

    def apply(self, x: Vector) -> Vector:
        if self._direct:
            return np.convolve(self.kernel, x)
        return self._filtered(x, self._spectrum)[: self.shape[0]]

    def adjoint(self, y: Vector) -> Vector:
        if self._direct:
            return np.correlate(y, self.kernel, "valid")
        return self._filtered(y, self._spectrum.conj())[: self.shape[1]]

    def squares(self, w: Vector) -> Vector:
        return np.abs(self._squared.apply(w))

    def squares_adjoint(self, w: Vector) -> Vector:
        return np.abs(self._squared.adjoint(w))

    def entries(self) -> int:
        return self.kernel.size * self.shape[1]

    def cost(self) -> float:
        return min(price(4, streamed=self.entries()), price(4, transformed=2 * self.shape[0]))

    def to_sparse(self) -> sp.csr_array:
        taps, width = self.kernel.size, self.shape[1]
        rows = (np.arange(width)[:, None] + np.arange(taps)).ravel()
        parts = (np.tile(self.kernel, width), rows, taps * np.arange(width + 1))
        return sp.csr_array(sp.csc_array(parts, self.shape))

    def rows(self, indices: Indices) -> LinearMap:
        return Sparse(self.to_sparse()[indices])

    def to_dense(self) -> Vector:
        return self.to_sparse().toarray()


class Repeated(Unsliced):
    """One map applied to each of `count` consecutive vectors."""

    explicit = False

    def __init__(self, single: LinearMap, count: int) -> None:
        self.single, self.count = single, count
        self.shape = (single.shape[0] * count, single.shape[1] * count)

    def _each(self, product: Any, x: Vector) -> Vector:
        return np.concatenate([product(part) for part in x.reshape(self.count, -1)])

    def apply(self, x: Vector) -> Vector:
        return self._each(self.single.apply, x)

    def adjoint(self, y: Vector) -> Vector:
        return self._each(self.single.adjoint, y)

    def squares(self, w: Vector) -> Vector:
        return self._each(self.single.squares, w)

    def squares_adjoint(self, w: Vector) -> Vector:
        return self._each(self.single.squares_adjoint, w)

    def entries(self) -> int:
        return self.single.entries() * self.count

    def cost(self) -> float:
        return self.single.cost() * self.count
