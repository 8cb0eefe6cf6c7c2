"""An unbounded program's ray, cut down to the variables that it needs and given to the user."""

from typing import Any

import numpy as np

from fdrs_model.canon.problem import Reading
from fdrs_model.engine.program import Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.verdicts.rays import ray_among
from fdrs_model.linear.arrays import Mask, Vector, largest
from fdrs_model.linear.precision import NEGLIGIBLE, STRAIGHT
from fdrs_model.planning.model import Answer
from fdrs_model.planning.rewrites.simplify import Simplified
from fdrs_model.solving.solver import Finding

MOST_ROUNDS = 30  # each costs a few products; a longer chain of variables keeps the whole ray


def ray_for_user(reading: Reading, simplified: Simplified, found: Finding) -> dict[int, Any] | None:
    """By the variable's id."""
    if found.ray is None:
        return None
    program, scaling = simplified.program, found.judge.scales.scaling
    own = found.ray if program.is_remote else _thinned(program, scaling, found.ray)
    ray = simplified.restore(Answer(own, {}, is_ray=True)).x
    derived = np.ones(ray.size, dtype=bool)  # what a rewrite restores has the rounding of a sum
    derived[simplified.kept] = False
    ray = ray * ~(derived & (np.abs(ray) <= NEGLIGIBLE * largest(ray)))
    return reading.point(ray + 0.0)  # with no negative zeros


def _thinned(program: Program, scaling: Scaling, ray: Vector) -> Vector:
    """An interior-point method moves every variable that is free to move. So start from those that
    gain, and add only the ones that their terms call for."""
    moving, taken = ray != 0, _gaining(program, ray)
    for _ in range(MOST_ROUNDS):
        if not (moving & ~taken).any():
            break
        part = ray * taken
        if not (more := _called_for(program, part, costs=False) & moving & ~taken).any():
            if (found := ray_among(program, scaling, part)) is not None:
                return found
            if not (more := _called_for(program, part, costs=True) & moving & ~taken).any():
                break
        taken |= more
    return ray


def _gaining(program: Program, ray: Vector) -> Mask:
    taken = program.linear * ray < 0
    for term in program.proximal + program.smooth:
        if term.function.recession(term.map.apply(ray), np.ones(term.size))[1] < 0:
            taken |= term.map.touched()
    return taken


def _called_for(program: Program, part: Vector, costs: bool) -> Mask:
    """The variables of the rows that this part of a ray breaks or, with `costs`, pays for."""
    wanted = np.zeros(program.size, dtype=bool)
    for term in program.proximal + program.smooth:
        function, image = term.function, term.map.apply(part)
        if function.smooth or (costs and not function.indicator):
            rows = np.abs(image)
        else:
            rows = np.abs(image - function.recession(image, np.ones(term.size))[0])
        broken = function.tie(1.0 * (rows > STRAIGHT * np.sqrt(term.map.squares(part**2))), np.max)
        wanted |= term.map.squares_adjoint(broken) > 0
    return wanted
