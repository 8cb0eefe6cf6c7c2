"""Finding the structure of a map from a few of its products, so that users declare none."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.fft

from fdrs_model.linear.arrays import Indices, Vector, norm, unit_vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection

EXACT = 1e-12  # a structure holds up to rounding, or its optimum would not be the model's
MOST_AXES = 3
SHORTEST_AXIS = 16  # along a shorter one, as in a mean of blocks, the user's product is quicker
TAPS = 32  # the largest of a kernel, whose symmetry sorts out the shapes of the grid
MOST_SHAPES = 8  # that are then confirmed by a transform

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Circulant:
    """A symmetric periodic convolution along some axes of a grid, by its eigenvalues."""

    shape: Shape
    axes: Shape
    spectrum: Vector

    def apply(self, x: Vector) -> Vector:
        modes = scipy.fft.rfftn(x.reshape(self.shape), axes=self.axes)
        modes *= self.spectrum
        lengths = [self.shape[axis] for axis in self.axes]
        return scipy.fft.irfftn(modes, lengths, self.axes, overwrite_x=True).ravel()


def _along_its_axes(kernel: Vector, shape: Shape) -> Circulant:
    """An axis along which the kernel does not spread needs no transform."""
    grid, axes = kernel.reshape(shape), []
    for axis in range(len(shape)):
        first = grid.take([0], axis)
        if norm(np.delete(grid, 0, axis).ravel()) <= EXACT * norm(kernel):
            grid = first
        else:
            axes.append(axis)
    spectrum = scipy.fft.rfftn(grid, axes=axes or [0]).real
    return Circulant(shape, tuple(axes or [0]), np.maximum(spectrum, 0.0))


def tightness(linear: LinearMap) -> float | None:
    """The c with A Aᵀ = c I, as for an orthogonal wavelet transform."""
    if linear.shape[0] > linear.shape[1]:
        return None
    probe = _random(linear.shape[0])
    image = linear.apply(linear.adjoint(probe))
    factor = float(probe @ image / (probe @ probe))
    return factor if factor > 0 and _agree(image, factor * probe) else None


def gram_structure(
    linear: LinearMap, weights: Vector, where: Selection
) -> Vector | Circulant | None:
    """Aᵀ diag(weights) A on the columns `where`, if it is a diagonal or a convolution."""

    def gram(x: Vector) -> Vector:
        return where.apply(linear.adjoint(weights * linear.apply(where.adjoint(x))))

    probe = _random(size := where.shape[0])
    image, diagonal = gram(probe), gram(np.ones(size))
    if _agree(image, diagonal * probe):
        return np.maximum(diagonal, 0.0)
    return _circulant(gram(unit_vector(size, 0)), lambda own: _agree(image, own.apply(probe)))


def _circulant(kernel: Vector, holds: Callable[[Circulant], bool]) -> Circulant | None:
    taps = np.argpartition(-np.abs(kernel), min(TAPS, kernel.size - 1))[:TAPS]
    shapes = (own for axes in range(1, MOST_AXES + 1) for own in _shapes(kernel.size, axes))
    for shape in islice((own for own in shapes if _is_even(kernel, taps, own)), MOST_SHAPES):
        if holds(found := _along_its_axes(kernel, shape)):
            is_quick = min(shape[axis] for axis in found.axes) >= SHORTEST_AXIS
            return found if is_quick else None
    return None


def _shapes(size: int, axes: int) -> Iterator[Shape]:
    """Every grid of so many axes, the squarest first."""
    if axes == 1:
        yield (size,)
        return
    small = np.arange(2, int(size**0.5) + 1)
    small = small[size % small == 0]
    lengths = np.unique(np.concatenate([small, size // small]))
    for length in lengths[np.argsort(np.abs(np.log(lengths / size ** (1 / axes))))].tolist():
        yield from ((*rest, length) for rest in _shapes(size // length, axes - 1))


def _is_even(kernel: Vector, taps: Indices, shape: Shape) -> bool:
    """The kernel of a Gram matrix has the same value at opposite offsets."""
    offsets = np.array(np.unravel_index(taps, shape))
    return _agree(kernel[taps], kernel[np.ravel_multi_index(tuple(-offsets), shape, mode="wrap")])


def _random(size: int) -> Vector:
    return np.random.default_rng(0).random(size) - 0.5


def _agree(found: Vector, expected: Vector) -> bool:
    return norm(found - expected) <= EXACT * norm(found)
