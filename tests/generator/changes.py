"""What is done to a model before the solve that is judged. None of it may alter the answer."""

import pickle
from contextlib import suppress

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from tests.generator.writer import dense, entries

IDLE_BOUND = 1e3  # in natural units, far beyond any answer


class Interruption(Exception):
    """What a user's callback raises."""


def _solve(model, options):
    model.problem.solve(method="fdrs", **options)


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _value(parameter):
    return parameter.value if parameter.sparse_idx is None else parameter.value_sparse


def _assign(parameters, values):
    for parameter, value in zip(parameters, values, strict=True):
        setattr(parameter, "value" if parameter.sparse_idx is None else "value_sparse", value)


def _others(values, rng, factor):
    return [v * (factor if sp.issparse(v) else rng.uniform(0.8, 1.2, np.shape(v))) for v in values]


def _nothing(model, rng, options):
    pass


def _again(model, rng, options):
    _solve(model, options)


def _parameters(model, rng, options):
    """Solve twice with other values first, so that the judged reading is the compiled one."""
    changed = [p for p in model.problem.parameters() if rng.random() < 0.7]
    own = [_value(p) for p in changed]
    for factor in (2, 3):
        _assign(changed, _others(own, rng, factor))
        _solve(model, options)
    _assign(changed, own)


def _hold(model, rng, size):
    for leaf, unit in zip(model.variables, model.variable_units, strict=True):
        leaf.save_value(dense(leaf.project(size / unit * rng.standard_normal(leaf.shape))))


def _pickled(model, rng, options):
    if rng.random() < 0.5:
        _solve(model, options)
    model.problem, model.variables = pickle.loads(pickle.dumps((model.problem, model.variables)))


def _interrupt(check):
    raise Interruption


def _raising(model, rng, options):
    """Solve with other values, set the true ones, and then have a solve raise."""
    parameters = model.problem.parameters()
    own = [_value(p) for p in parameters]
    spoilable = [p for p in parameters if p.sparse_idx is None]
    spoilt = _pick(rng, spoilable) if spoilable and rng.random() < 0.8 else None
    others = zip(parameters, own, _others(own, rng, 2), strict=True)
    _assign(parameters, [true if p is spoilt else other for p, true, other in others])
    for _ in range(rng.integers(1, 3)):
        _solve(model, options)
    _assign(parameters, own)
    if spoilt is None:
        faulty = _pick(rng, [{"gp": True}, {"callback": _interrupt}, {"eps_rel": -1.0}])
    else:
        spoilt.save_value(None if rng.random() < 0.7 else np.full(spoilt.shape, np.nan))
        faulty = _pick(rng, [{}, {"gp": True}, {"gp": True}, {"qcp": True}])
    with suppress(cp.error.ParameterError, cp.error.DGPError, ValueError, Interruption):
        _solve(model, options | faulty)
    _assign(parameters, own)


def _some_entries(model, rng):
    """Of one variable or of all, or a few sums of them."""
    every = [entries(v) for v in model.in_natural_units()]
    x = _pick(rng, every) if rng.random() < 0.6 else cp.hstack(every)
    count = max(int(x.size * rng.choice([0.1, 0.5, 1.0])), 1)
    some = x[np.sort(rng.permutation(x.size)[:count])]
    if rng.random() < 0.25:
        return rng.standard_normal((min(count, 5), count)) / np.sqrt(count) @ some
    return some


def _fed_back(model, rng, options):
    """Bound or fix some entries at the last answer, which stays optimal."""
    problem, held = model.problem, _some_entries(model, rng)
    low, high = (cp.Parameter(held.size, value=np.full(held.size, s * IDLE_BOUND)) for s in (-1, 1))
    sides = _pick(rng, [[low], [high], [low, high], [], []])
    rows = [held >= low, held <= high] if sides else [held == low]
    extended = cp.Problem(problem.objective, problem.constraints + rows)
    if sides and model.status == "optimal":  # no equality is idle, nor any bound on a ray
        model.problem, model.fed_back = extended, rows
    _solve(model, options)
    if model.status == model.problem.status == "optimal":
        # A controller's next state has been through its user's arithmetic.
        rounding = rng.choice([0, 1e-15, 1e-12]) * rng.standard_normal(held.size)
        for side in sides or [low]:
            side.value = held.value + rounding
        model.problem, model.fed_back = extended, rows


# "rescaled" and "shifted" are the writer's to make.
CHANGES = {
    "none": _nothing,
    "again": _again,
    "parameters": _parameters,
    "held": lambda model, rng, options: _hold(model, rng, 3.0),
    "far": lambda model, rng, options: _hold(model, rng, 10 ** rng.uniform(4, 12)),
    "rescaled": _nothing,
    "pickled": _pickled,
    "shifted": _nothing,
    "fed-back": _fed_back,
    "raising": _raising,
}
