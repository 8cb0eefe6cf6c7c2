"""Probing finds a structure where it is exact, and nowhere else."""

import numpy as np
import pytest
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator

from fdrs_model.linear.matrix_free import Operator
from fdrs_model.linear.probing import Circulant, gram_structure, tightness
from fdrs_model.linear.selection import identity


def symmetric(function, shape):
    size = int(np.prod(shape))

    def product(x):
        return function(x.reshape(shape)).ravel()

    return Operator(LinearOperator((size, size), product, product, dtype=float))


def structure(linear, weights=None):
    weights = np.ones(linear.shape[0]) if weights is None else weights
    return gram_structure(linear, weights, identity(linear.shape[1]))


def blur(widths, mode="wrap"):
    return lambda image: ndimage.gaussian_filter(image, widths, mode=mode)


@pytest.mark.parametrize(
    ("shape", "widths", "transformed"),
    [
        ((997,), 2, 997),
        ((36, 50), 1.5, 1800),
        ((36, 50), (0, 2), 50),
        ((3, 20, 24), (0, 1, 1), 480),
        ((16, 18, 20), 1, 5760),
    ],
)
def test_a_periodic_blur_of_any_shape(shape, widths, transformed):
    linear = symmetric(blur(widths), shape)
    found, x = structure(linear), np.random.default_rng(1).standard_normal(linear.shape[1])
    assert isinstance(found, Circulant)
    assert np.prod([found.shape[axis] for axis in found.axes]) == transformed
    np.testing.assert_allclose(found.apply(x), linear.adjoint(linear.apply(x)), atol=1e-13)


def test_a_mask_is_a_diagonal():
    gains = np.random.default_rng(0).integers(0, 3, 400)
    np.testing.assert_allclose(structure(symmetric(lambda x: gains * x, (400,))), gains**2)


def test_what_is_nearly_a_convolution_is_none():
    uneven = np.ones(900)
    uneven[417] += 1e-7
    assert structure(symmetric(blur(1), (30, 30)), uneven) is None
    assert structure(symmetric(blur(1, "reflect"), (30, 30))) is None
    assert structure(symmetric(lambda x: blur(1)(x.astype("f4")), (30, 30))) is None


def test_orthogonal_rows():
    assert tightness(symmetric(lambda x: 3 * fft.dst(x, 1, norm="ortho"), (50,))) == pytest.approx(
        9
    )
    assert tightness(symmetric(blur(0.2), (50,))) is None
