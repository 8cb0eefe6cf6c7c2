"""Equalities known only by their products, through conjugate gradients."""

import warnings
from collections.abc import Callable

import numpy as np

from fdrs_model.linear.arrays import Vector, norm
from fdrs_model.linear.base import LinearMap
from fdrs_model.theory.subspaces.base import Constrained
from fdrs_model.theory.subspaces.rows import contradiction, row_scales

Product = Callable[[Vector], Vector]

TOLERANCE = 2e-15  # a few roundings: the theory is about exact projections
INEXACT = 1e-8  # a projection left further off than this can spoil an answer
SWEEPS = 20  # in floating point, conjugate gradients needs several times the dimension
MOST_STEPS = 20_000  # beyond this, one projection takes as long as a whole solve should
PROBES = 8  # random products that give each row's length to within a small factor
UNEVEN = 1e6  # squared lengths closer than this are left alone: noise would spoil orthonormal rows


def _squared_row_norms(map: LinearMap) -> Vector:
    reported = map.squares(np.ones(map.shape[1]))
    if map.explicit:
        return reported
    rng = np.random.default_rng(0)
    probed = np.mean([map.apply(rng.standard_normal(map.shape[1])) ** 2 for _ in range(PROBES)], 0)
    ratios = (probed * row_scales(reported) ** 2)[probed > 0]
    return probed if ratios.size and ratios.max() > UNEVEN * ratios.min() else reported


class IterativeEqualities(Constrained):
    """{u : Au = b}. Each projection is a least-squares problem, so rows may be dependent."""

    name = "conjugate gradients"
    step_limit = MOST_STEPS

    def __init__(self, map: LinearMap, rhs: Vector) -> None:
        self.map, self.size = map, map.shape[1]
        self.scales = row_scales(_squared_row_norms(map))
        self.most_steps = min(SWEEPS * min(map.shape) + SWEEPS, self.step_limit)

        rhs = self.scales * rhs
        self.anchor, misfit = np.zeros(self.size), rhs
        for _ in range(2):  # the second pass makes Aᵀ misfit small beside the misfit itself
            change, misfit = self._fit(self._apply, self._adjoint, self.solve_columns, misfit)
            self.anchor = self.anchor + change
            self.contradiction = contradiction(misfit, rhs, self.anchor, self.scales)
            if self.contradiction is None:
                break
        if norm(self._adjoint(misfit)) > INEXACT * norm(misfit):
            self.contradiction = None  # slow progress proves nothing
        self.anchor = self.anchor - self.tangent(self.anchor)

    def solve_rows(self, r: Vector) -> Vector:
        """Roughly (AAᵀ)⁻¹ r, for the scaled rows."""
        return r

    def solve_columns(self, r: Vector) -> Vector:
        """Roughly (AᵀA)⁻¹ r."""
        return r

    def tangent(self, d: Vector) -> Vector:
        return self._fit(self._adjoint, self._apply, self.solve_rows, d)[1]

    def multiplier(self, normal: Vector) -> Vector:
        return self.scales * self._fit(self._adjoint, self._apply, self.solve_rows, normal)[0]

    def _apply(self, u: Vector) -> Vector:
        return self.scales * self.map.apply(u)

    def _adjoint(self, y: Vector) -> Vector:
        return self.map.adjoint(self.scales * y)

    def _fit(
        self, apply: Product, adjoint: Product, precondition: Product, target: Vector
    ) -> tuple[Vector, Vector]:
        """An x that minimizes ‖target − apply(x)‖, and that residual."""
        residual, slope = target, adjoint(target)
        x, direction, image = np.zeros_like(slope), np.zeros_like(slope), np.zeros_like(target)
        size = norm(target)  # times the largest gain seen so far, which is what rounding follows
        for count in range(self.most_steps):
            if not norm(slope) > TOLERANCE * size:
                return x, residual
            fresh = precondition(slope)
            fresh_image = apply(fresh)
            size = max(size, norm(target) * norm(fresh_image) / norm(fresh))
            if slope @ fresh <= TOLERANCE * norm(residual) * norm(fresh):
                # Dependent rows let rounding swamp a line search; a plain refinement is immune.
                return x + fresh, residual - fresh_image
            overlap = fresh_image @ image / (image @ image) if count else 0.0
            direction, image = fresh - overlap * direction, fresh_image - overlap * image
            if not image.any():
                break
            length = residual @ image / (image @ image)  # exact, so the residual never grows
            x, residual = x + length * direction, residual - length * image
            slope = adjoint(residual)
        if norm(slope) > INEXACT * size:
            message = "The equalities are too ill-conditioned to project onto exactly."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return x, residual
