"""Checking, on the program's own data, a direction along which the objective falls for ever."""

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.verdicts.certificates import NARROWLY, NOISE
from fdrs_model.engine.verdicts.refinement import straightened
from fdrs_model.functions.base import Separable
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import EPSILON, TINY, Mask, Vector, largest
from fdrs_model.linear.precision import NEGLIGIBLE, STRAIGHT

FLOOR = 1e-3  # of the typical size, for rows that a ray hardly involves
BENT = 10.0  # times the root of a cone's error, up to which an entry may be a parabola's


def ray_among(program: Program, scaling: Scaling, *guesses: Vector) -> Vector | None:
    """The first guess that is a ray, or is one once refined."""
    for guess in guesses:
        found = _Ray(program, scaling, guess)
        if 1 < found.error <= NARROWLY and (held := found.held_rows()):
            found = _Ray(program, scaling, straightened(found.ray, held))
        while found.error <= 1 and (doubtful := found.doubtful()).any():
            found = _Ray(program, scaling, found.ray * ~doubtful)
        if found.error <= 1 and found.descent > found.doubt:
            return found.ray
    return None


class _Ray:
    """A guess, made to fit the plain terms. Its `error` is at most one if it keeps every
    constraint and lowers the objective linearly."""

    def __init__(self, program: Program, scaling: Scaling, guess: Vector) -> None:
        self.error, self.descent, self.doubt = np.inf, 0.0, 0.0
        ray, lengths = guess * (program.ridge == 0), np.sqrt(scaling.columns)
        for term, weights in zip(program.proximal, scaling.rows, strict=True):
            if (where := term.selection) is not None:
                where.assign(ray, term.function.recession(where.apply(ray), 1 / weights)[0])
        ray *= program.ridge == 0  # again, so that the ray is checked as it ends up
        scale = largest(ray / lengths)
        if not 0 < scale < np.inf:
            return
        self.ray = ray = ray * (np.abs(ray) > NOISE * scale * lengths) / scale
        slope, parts = float(program.linear @ ray), float(np.abs(program.linear) @ np.abs(ray))
        steps = [1 / weights for weights in scaling.rows] + [
            np.ones(t.size) for t in program.smooth
        ]
        self._rows: list[tuple[Term, Vector, Vector]] = []  # each term's image, and its error
        for term, step in zip(program.proximal + program.smooth, steps, strict=True):
            image = term.map.apply(ray)
            if isinstance(term.function, QuadForm):
                self._rows.append((term, image, np.abs(term.function.gradient(image))))
            else:
                kept, own = term.function.recession(image, step)
                slope, parts = slope + own, parts + abs(own)
                self._rows.append((term, image, np.abs(image - kept)))
        if slope < -100 * STRAIGHT * (parts + FLOOR * largest(program.linear * lengths)):
            self.descent, self._floor = -slope / parts, ray**2 + (FLOOR**2 * lengths) ** 2
            misses = [largest(error / (self._allowed(t) + TINY)) for t, _, error in self._rows]
            self.error = float(np.max(misses, initial=0.0))

    def _allowed(self, term: Term) -> Vector:
        """How far each row may be from the term's own directions of recession."""
        function = term.function
        if isinstance(function, QuadForm):
            bends = function.diagonal
            return NEGLIGIBLE * np.sqrt(bends * (bends @ term.map.squares(self._floor)))
        if isinstance(function, PowerCone | ExponentialCone):  # a hair in one entry frees another
            return STRAIGHT * np.sqrt(term.map.squares(self.ray**2))
        return STRAIGHT * np.sqrt(function.tie(term.map.squares(self._floor)))

    def held_rows(self) -> list[tuple[Term, Vector]]:
        """Weights on the rows that the ray should leave as they are: a group's all, or none."""
        held = []
        for term, image, _ in self._rows:
            function, ones = term.function, np.ones(term.size)
            if term.selection is None and not isinstance(function, QuadForm):
                allowed = self._allowed(term) + TINY
                near = function.grouped(np.abs(image) <= NARROWLY * allowed).all(axis=1)
                if isinstance(function, Separable):
                    free = [function.recession(sign * ones, ones)[0] != 0 for sign in (1, -1)]
                    near &= ~(free[0] & free[1])
                held.append((term, np.repeat(near, function.group) / allowed))
        return held

    def doubtful(self) -> Mask:
        """A parabola misses a cone by the square of its smaller entries. So the variables that
        give a cone entries as small as the root of its error must be able to stay at zero."""
        found = np.zeros(self.ray.size, dtype=bool)
        for term, image, error in self._rows:
            function = term.function
            if function.finite or function.group == 1 or not image.any():
                continue
            whole, error = (function.tie(np.abs(v), np.max) for v in (image, error))
            blur = BENT * np.sqrt(whole * np.maximum(error, EPSILON * whole))
            small = (np.abs(image) <= blur) & (image != 0)
            reads = term.map.squares_adjoint(small / (blur**2 + TINY))
            found |= (reads > 0) & (self.ray != 0) & (reads * self.ray**2 <= 1)
            if small.any():  # larger variables may cancel in such an entry, and in the cost alike
                terms = np.sqrt(function.tie(term.map.squares(self.ray**2), np.max))
                self.doubt = max(self.doubt, largest((blur / np.maximum(terms, whole))[small]))
        return found
