"""Generated pictures, and the instruments through which they are seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy import fft, ndimage

Product = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Instrument:
    forward: Product
    adjoint: Product
    norm: float = 1.0  # or a bound on it
    matrix: sp.csr_array | None = None  # on the pixels in C order, if it has one


def scene(rng: np.random.Generator, side: int) -> np.ndarray:
    """Patches, shading and texture from 0 to 1. Each square of it is alike at any size."""

    def field(width: float) -> np.ndarray:
        smooth = ndimage.gaussian_filter(rng.standard_normal((side, side)), width, mode="wrap")
        return smooth / smooth.std()

    patches = 0.3 * (field(12) > 0.3) + 0.2 * (field(6) > 0.8)
    return np.clip(0.25 + patches + 0.06 * field(15) + 0.02 * field(1), 0, 1)


def plain() -> Instrument:
    return Instrument(np.asarray, np.asarray)


def periodic_blur(side: int, width: float, gain: float = 1.0) -> Instrument:
    response = gain * ndimage.fourier_gaussian(np.ones((side, side // 2 + 1)), width, n=side)

    def blur(image: np.ndarray) -> np.ndarray:
        return fft.irfft2(response * fft.rfft2(image), (side, side))

    return Instrument(blur, blur, gain)


def smear(length: int) -> Instrument:
    """A camera that moved sideways. Its edges are dark, so no transform diagonalizes it."""

    def blur(image: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter1d(image, length, axis=1, mode="constant")

    return Instrument(blur, blur)


def scanner(side: int, views: int) -> Instrument:
    """Sums along parallel rays. Each pixel is shared between its two nearest detectors."""
    down, across = np.mgrid[:side, :side].reshape(2, -1) - (side - 1) / 2
    detectors, angles = int(1.42 * side) + 3, np.pi * np.arange(views)[:, None] / views
    place, share = np.divmod(across * np.cos(angles) + down * np.sin(angles) + detectors / 2, 1)
    rows = (place.astype(int) + detectors * np.arange(views)[:, None]).ravel()
    cells = np.r_[rows, rows + 1], np.tile(np.arange(side**2), 2 * views)
    values = np.r_[1 - share.ravel(), share.ravel()]
    A = sp.csr_array((values, cells), shape=(views * detectors, side**2))
    At = A.T
    return Instrument(
        lambda image: A @ image.ravel(),
        lambda sums: (At @ sums).reshape(side, side),
        (views * side) ** 0.5,
        A,
    )
