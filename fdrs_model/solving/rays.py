"""An unbounded program's ray, cut down to the variables that it needs and given to the user."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.canon.problem import Reading
from fdrs_model.engine.budget import Budget
from fdrs_model.engine.monitor import OPTIMAL
from fdrs_model.engine.program import Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.rays import ray_among
from fdrs_model.functions.base import Cone
from fdrs_model.functions.box import Box
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Mask, Vector, largest
from fdrs_model.linear.precision import NEGLIGIBLE, STRAIGHT
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Answer, Model
from fdrs_model.planning.rewrites.simplify import Simplified, simplify
from fdrs_model.solving.solver import Finding, Solver

MOST_ROUNDS = 30  # each costs a few products; a longer chain of variables keeps the whole ray
MOST_ITERATIONS = 200  # for a shorter ray, which only makes the report clearer


def ray_for_user(
    reading: Reading, simplified: Simplified, found: Finding, budget: Budget
) -> dict[int, Any] | None:
    """By the variable's id."""
    if found.ray is None:
        return None
    program, scaling = simplified.program, found.judge.scales.scaling
    own = found.ray
    if not program.is_remote:
        own = _thinned(program, scaling, own)
        if own[~_gaining(program, own)].any():
            own = _shortest(program, scaling, own, budget)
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


def _shortest(program: Program, scaling: Scaling, ray: Vector, budget: Budget) -> Vector:
    """The ray of least 1-norm that gains as much, with the same variables or fewer."""
    size, weights = program.size, 1 / np.sqrt(scaling.columns)
    zeros, every, reach = np.zeros(size), Selection(np.arange(size), None, size), np.zeros(size)
    reach[ray != 0] = np.inf
    length = PiecewiseLinear(zeros[:, None], np.column_stack([-weights, weights]), zeros)
    gain = Box(np.array([-np.inf]), np.array([program.linear @ ray]))
    terms = (
        Term(length, every, zeros),
        Term(Box(-reach, reach), every, zeros),
        Term(gain, Sparse(sp.csr_array(program.linear[None])), np.zeros(1)),
        *(_for_directions(term, ray) for term in program.proximal + program.smooth),
    )
    simplified = simplify(Model(0.0, zeros, terms))
    if simplified.contradiction is not None:
        return ray
    settings = Settings(max_iters=MOST_ITERATIONS, time_limit=budget.settings.time_limit)
    own = simplified.program
    found = Solver(own).solve(
        own.at(np.zeros(own.size)), Budget(settings, budget.started), settings
    )
    if found.verdict != OPTIMAL:
        return ray
    shorter = ray_among(program, scaling, simplified.restore(Answer(found.trial.point.x, {})).x)
    return ray if shorter is None else shorter


def _for_directions(term: Term, ray: Vector) -> Term:
    """What it asks of a direction. Any but bounds and cones is held to what the ray gives it."""
    function = term.function
    if isinstance(function, Box):
        function = Box(*(np.where(np.isinf(end), end, 0.0) for end in function.interval()))
    elif not isinstance(function, Cone):
        image = term.map.apply(ray)
        function = Box(image, image)
    return Term(function, term.map, np.zeros(term.size))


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
