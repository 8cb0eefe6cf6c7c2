"""Two bounds that fail as printed, on problems small enough to follow by hand."""

import numpy as np
from numpy.testing import assert_allclose

from fdrs_model.functions.interface import Proximable
from fdrs_model.theory import audit
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.bounds import rates


class LargerOfTwo(Proximable):
    """max(⟨s, x⟩, ⟨t, x⟩), the support function of the segment from s to t."""

    def __init__(self, s, t):
        self.s, self.t = np.array(s), np.array(t)

    def value(self, x):
        return max(self.s @ x, self.t @ x)

    def prox(self, v, step):
        along = self.s - self.t
        share = np.clip((v / step - self.t) @ along / (along @ along), 0, 1)
        return v - step * (self.t + share * along)


class Identity(Proximable):
    """f(x) = x."""

    def value(self, x):
        return x[0]

    def prox(self, v, step):
        return v - step


def test_the_ergodic_theorem_as_printed_fails():
    # V = {0}, z* = −1 and x_f⁰ = 0.1.
    result = audit(PlainSplitting(Identity(), None, [1.0]), 50, step=1.0, start=[-1.1])
    measured = result.checks["ergodic objective, above"].measured
    printed = rates.ergodic_above_as_printed(result.constants)
    assert_allclose([measured[0], printed[0]], [0.1, 0.005])
    assert_allclose(measured, 20 * printed)
    assert not result.failed


def test_its_lipschitz_corollary_as_printed_fails():
    # f is 1-Lipschitz, V is the first axis and the nearest fixed point is (0, −1).
    splitting = PlainSplitting(LargerOfTwo([0.6, -0.8], [0.0, 1.0]), None, [0.0, 1.0])
    result = audit(
        splitting, 50, step=1.0, start=[0.003, -1.001], fixed_point=[0, -1], lipschitz_f=1.0
    )
    c = result.constants
    assert_allclose(c.distance, 1e-5**0.5)
    printed = rates.ergodic_above_as_printed(c) + 2 * c.distance / c.relaxation_sums
    excess = result.checks["Lipschitz f, ergodic"].measured / printed
    assert_allclose(excess[5], 1.232, atol=1e-3)
    assert not result.failed
