"""Restoring pictures."""

import cvxpy as cp
import numpy as np

from benchmarks.data.generated import sized
from benchmarks.data.packaged import picture
from benchmarks.model import model


@model("classic", "large", peer="SCS")
def tv_image(rng, size):
    (n,) = sized(size, 256)
    rows, columns = np.mgrid[0 : 1 : n * 1j, 0 : 1 : n * 1j]
    discs = [
        ((rows - r) ** 2 + (columns - c) ** 2 < 0.1 * s) * h for r, c, s, h in rng.random((8, 4))
    ]
    noisy = sum(discs) + 0.2 * rng.standard_normal((n, n))
    U = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(U - noisy) + 0.2 * cp.tv(U)), [U >= 0])


@model("real", peer="CLARABEL")
def camera_denoising(rng, size):
    image = picture("camera", 128, size)
    noisy, U = image + 20 * rng.standard_normal(image.shape), cp.Variable(image.shape)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(U - noisy) + 15 * cp.tv(U)))


@model("stress", "large", "held-out", peer="CLARABEL")
def impulse_denoising(rng, size):
    (n,) = sized(size, 150)
    picture = np.kron(rng.random((6, 6)), np.ones((n, n)))[::6, ::6]
    seen, U = np.where(rng.random((n, n)) < 0.2, rng.random((n, n)), picture), cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(U - seen)) + 0.8 * cp.tv(U)))


@model("real", peer="CLARABEL")
def text_inpainting(rng, size):
    image = picture("text", 96, size)
    known, U = rng.random(image.shape) < 0.4, cp.Variable(image.shape)
    return cp.Problem(cp.Minimize(cp.tv(U)), [U[known] == image[known]])


@model("peer-favoured", peer="PIQP")
def phase_unwrapping(rng, size):
    """A linear program on a grid that is too small for steps with no factor to pay."""
    (side,) = sized(size, 80)
    place, phase = np.linspace(-3, 3, side), cp.Variable((side, side))
    truth = 20 * np.exp(-(place[:, None] ** 2) - place**2 / 2) + 0.7 * rng.normal(size=phase.shape)
    seen = [np.angle(np.exp(1j * np.diff(truth, axis=axis))) for axis in (0, 1)]
    misfit = sum(cp.sum(cp.abs(cp.diff(phase, axis=axis) - seen[axis])) for axis in (0, 1))
    return cp.Problem(cp.Minimize(misfit), [phase[0, 0] == 0])
