"""Designs of doses, circuits and layouts."""

import cvxpy as cp
import numpy as np

from benchmarks.data.generated import sized
from benchmarks.model import model


@model("varied", "large", "held-out", peer="SCS")
def radiation_dose(rng, size):
    voxels, beams = sized(size, 5000, 300)
    places, aims = rng.random((voxels, 1, 2)), rng.random((1, beams, 2))
    dose_per_beam = np.exp(-((places - aims) ** 2).sum(axis=2) / 0.01)
    tumour = np.linalg.norm(places[:, 0] - 0.5, axis=1) <= np.quantile(
        np.linalg.norm(places[:, 0] - 0.5, axis=1), 0.25
    )
    intensity = cp.Variable(beams, bounds=[0, 20])
    under = cp.sum_squares(cp.pos(60 - dose_per_beam[tumour] @ intensity))
    over = cp.sum_squares(cp.pos(dose_per_beam[~tumour] @ intensity - 15))
    return cp.Problem(cp.Minimize(5 * under + over + cp.sum(intensity)))


@model("hard", peer="CLARABEL")
def geometric_chain(rng, size):
    """Sizing a chain of gates, in logarithms."""
    (n,) = sized(size, 400)
    s = cp.Variable(n)
    delay = cp.log_sum_exp(cp.hstack([cp.diff(s) + rng.normal(size=n - 1), 8 - s[-1:]]))
    return cp.Problem(cp.Minimize(delay), [s >= 0, s[0] == 0, cp.log_sum_exp(s) <= np.log(40 * n)])


@model("loop", "small")
def circle_packing(rng):
    """A convex-concave procedure: each pair has a constraint with a parameter of its own."""
    centres, near = cp.Variable((10, 2)), rng.normal(size=(10, 2))
    normals = {(i, j): cp.Parameter(2) for i in range(10) for j in range(i)}
    apart = [normal @ (centres[i] - centres[j]) >= 2 for (i, j), normal in normals.items()]
    problem = cp.Problem(cp.Minimize(cp.max(cp.abs(centres))), apart)
    for _ in range(60):
        near += 0.05 * rng.normal(size=near.shape)
        for (i, j), normal in normals.items():
            normal.value = (near[i] - near[j]) / np.linalg.norm(near[i] - near[j])
        yield problem


@model("hard", peer="CLARABEL")
def banded_inequality(rng, size):
    """The least diagonal that dominates a banded matrix."""
    (n,) = sized(size, 400)
    band, y = sum(np.diag(rng.standard_normal(n - k), k) for k in (1, 2)), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) >> band + band.T])
