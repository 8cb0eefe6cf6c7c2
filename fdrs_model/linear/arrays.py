"""Array types, and the few operations on them that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdrs_model.linear.precision import ROUNDING

Vector = NDArray[Any]
Matrix = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
LONG = 30_000  # entries, from which the memory of a vector matters
TINY = 1e-300  # keeps a quotient of sizes defined when both are zero


def as_slice(indices: Indices) -> slice | Indices:
    """The same positions as a slice where they are consecutive, so that indexing makes a view."""
    if indices.size == 0:
        return slice(0, 0)
    first, last = int(indices[0]), int(indices[-1])
    if last - first == indices.size - 1 and (indices[1:] > indices[:-1]).all():
        return slice(first, last + 1)
    return indices


def spans(sizes: list[int], start: int = 0) -> list[slice]:
    """Consecutive slices of the given sizes."""
    result = []
    for size in sizes:
        result.append(slice(start, start + size))
        start += size
    return result


def joined(parts: list[Vector]) -> Vector:
    """The parts end to end, uncopied if there is only one."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts) if parts else np.zeros(0)


def rms(values: Vector) -> float:
    return float(np.sqrt(values @ values / values.size)) if values.size else 0.0


def norm(values: Vector) -> float:
    return float(np.sqrt(values @ values))


def largest(values: Vector) -> float:
    """The largest absolute entry; zero for no entries."""
    return float(np.abs(values).max(initial=0.0))


def is_uniform(values: Vector) -> bool:
    return values.size == 0 or bool(values[0] == values[-1] and (values == values[0]).all())


def geometric_mean(values: Vector) -> float:
    """Of the positive entries; one if there are none."""
    positive = values[values > 0]
    return float(np.exp(np.log(positive).mean())) if positive.size else 1.0


def unit_vector(size: int, position: Any) -> Vector:
    vector = np.zeros(size)
    vector[position] = 1.0
    return vector


def multiple_of(values: Vector, base: Vector) -> float | None:
    """c with values = c · base up to rounding, for nonnegative vectors; None if there is none."""
    top = int(base.argmax())
    multiple = float(values[top] / base[top]) if base[top] else 1.0
    return multiple if (np.abs(multiple * base - values) <= ROUNDING * values).all() else None


def compact(values: Vector) -> Vector:
    """Equal rows as one that is broadcast, which takes no memory and no time to read."""
    if not values.size or not values.strides[0]:
        return values
    if np.array_equal(values[0], values[-1]) and (values == values[0]).all():
        return np.broadcast_to(values[:1].copy(), values.shape)
    return np.ascontiguousarray(values)


def lean(values: Vector) -> Vector:
    """Compact, if it is as long as an image. It may then not be written to."""
    if len(values) < LONG or (found := compact(values)).strides[0]:
        return values
    return found
