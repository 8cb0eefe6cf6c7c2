"""A faulty operator is refused by name, with what to do."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft, ndimage

import fdrs_model as fm

RNG = np.random.default_rng(0)
SHAPE = (64, 48)
PHASE, KERNEL = np.exp(1j * RNG.standard_normal(SHAPE)), RNG.random((3, 3))


def blur(x, mode="constant"):
    return ndimage.convolve(x, KERNEL, mode=mode)


def unblur(y, mode="constant"):
    return ndimage.correlate(y, KERNEL, mode=mode)


def one_corner_off(y):
    back = unblur(y)
    back[0, 0] = 0
    return back


FAULTS = {
    "factor": (blur, lambda y: 1.0002 * unblur(y), r"Multiply the adjoint by 0\.9998"),
    "inverse": (fft.fft2, fft.ifft2, "conjugate transpose.*Multiply the adjoint by 3072"),
    "conjugate": (lambda x: PHASE * x, lambda y: PHASE * y, "conjugates every"),
    "borders": (lambda x: blur(x, "nearest"), lambda y: unblur(y, "nearest"), "borders"),
    "corner": (blur, one_corner_off, "not the transpose"),
    "affine": (lambda x: blur(x) + 0.01, unblur, r"zero to zero.*A @ x \+ c"),
    "clipped": (lambda x: np.maximum(x, 0), lambda y: y, "not linear"),
    "shape": (blur, lambda y: y[1:], r"returned shape \(63, 48\).*\(64, 48\)"),
    "swapped axes": (blur, lambda y: unblur(y).T, r"returned shape \(48, 64\)"),
    "nan": (lambda x: x * np.nan, unblur, "NaN or inf"),
    "no return": (blur, lambda y: None, "returned a NoneType"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(fault):
    forward, adjoint, message = FAULTS[fault]
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        fm.operator(forward, adjoint, shape=SHAPE, name="camera")
    assert "camera" in str(caught.value)


def test_an_adjoint_for_real_images_is_refused_for_complex_ones():
    A = fm.operator(lambda x: PHASE * x, lambda y: (PHASE.conj() * y).real, shape=SHAPE)
    assert (A @ cp.Variable(SHAPE)).is_complex()
    with pytest.raises(ValueError, match="conjugate transpose"):
        A @ cp.Variable(SHAPE, complex=True)


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (512, 512)])
def test_single_precision_passes(shape):
    for forward, adjoint in [
        (blur, unblur),
        (lambda x: x.cumsum(0), lambda y: y[::-1].cumsum(0)[::-1]),
        (lambda x: fft.fft2(x, norm="ortho"), lambda y: fft.ifft2(y, norm="ortho")),
    ]:
        fm.operator(in_single(forward), in_single(adjoint), shape=shape)


def in_single(function):
    return lambda x: function(x.astype(np.complex64 if np.iscomplexobj(x) else np.float32))


@pytest.mark.parametrize("side", [0, 1])
def test_nan_in_the_middle_of_a_solve(side):
    gains, X = [1.0, 1.0], cp.Variable((8, 8))
    A = fm.operator(
        lambda x: gains[0] * blur(x), lambda y: gains[1] * unblur(y), shape=X.shape, name="camera"
    )
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ X - PHASE.real[:8, :8]) + cp.norm1(X)))
    with pytest.raises(ValueError, match="adjoint of " * side + "camera returned NaN or inf"):
        problem.solve(method="fdrs", callback=lambda _: gains.__setitem__(side, np.nan))
    assert X.value is None
    gains[side] = 1.0
    problem.solve(method="fdrs")
    assert problem.status == cp.OPTIMAL


def test_misuse_is_explained():
    A = fm.operator(blur, unblur, shape=SHAPE)
    with pytest.raises(ValueError, match=r"blur cannot multiply.*takes shape \(64, 48\)"):
        A @ cp.Variable((48, 64))
    with pytest.raises(ValueError, match=r"blur cannot multiply blur"):
        A @ fm.operator(blur, unblur, shape=(48, 64))
    with pytest.raises(TypeError, match="shape of the array that blur takes"):
        fm.operator(blur, unblur)
    with pytest.raises(TypeError, match="its own shape"):
        fm.operator(np.eye(4), shape=(2, 2))
    with pytest.raises(RuntimeError, match=r"forward function of blur.*shape \(5,\)"):
        fm.operator(blur, unblur, shape=5)
