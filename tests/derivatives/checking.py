"""A problem's derivatives, held against differences of Clarabel's solutions."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import fdrs_model  # noqa: F401
from fdrs_model.derivatives import of_problems
from fdrs_model.derivatives.attributes import allowed_part, is_mirrored
from fdrs_model.derivatives.instance import held

TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "tol_ktratio": 1e-10}


def by_clarabel(problem, **options):
    problem.solve(solver="CLARABEL", ignore_dpp=True, **TIGHT, **options)


def by_tight_fdrs(problem, **options):
    problem.solve(method="fdrs", eps_rel=1e-11, eps_abs=1e-13, max_iters=3000, **options)


def assign(parameter, value):
    if parameter.sparse_idx is None:
        parameter.save_value(value)
    else:
        cells = tuple(parameter.sparse_idx)
        parameter.value_sparse = sp.coo_array((value[cells], cells), value.shape)


def draw(leaf, rng):
    own = rng.standard_normal(leaf.shape)
    return np.asarray(own + 1j * rng.standard_normal(leaf.shape) if leaf.is_complex() else own)


def joined(arrays):
    return np.concatenate([np.ravel(own) for own in arrays])


@dataclass
class Checked:
    error: float  # of `derivative`, beside the differences' size
    doubt: float  # of the differences themselves, likewise
    mismatch: float  # of `backward` with `derivative`
    warnings: list
    by_form: bool


def check(problem, solve=by_clarabel, reach=1e-3, seed=0, **options):
    """Along a random direction, in which each entry moves in proportion to its size."""
    rng, parameters, variables = (
        np.random.default_rng(seed),
        problem.parameters(),
        problem.variables(),
    )
    values = list(map(held, parameters))
    for leaf, value in zip(parameters, values, strict=True):
        sizes = np.where(np.isfinite(value), np.abs(value), 0.0)
        leaf.delta = allowed_part(leaf, draw(leaf, rng) * sizes)
    for leaf in variables:
        leaf.gradient = draw(leaf, rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem.solve(method="fdrs", requires_grad=True, **options)
        problem.derivative()
        problem.backward()
    by_form = of_problems.kept(problem).instance._linearization is not None
    ours, point = joined(v.delta for v in variables), joined(map(held, variables))

    def pairing(leaf):
        once = 1 / (2 - np.eye(leaf.shape[-1])) if is_mirrored(leaf) else 1.0
        return np.vdot(once * leaf.gradient, leaf.delta).real

    forward = sum(np.vdot(v.gradient, v.delta).real for v in variables)
    backward = sum(map(pairing, parameters))

    def at(step):
        for leaf, value in zip(parameters, values, strict=True):
            assign(leaf, np.asarray(value + step * leaf.delta))
        with warnings.catch_warnings(action="ignore"):
            solve(problem, **options)
        solved = problem.status in cp.settings.SOLUTION_PRESENT
        return joined(map(held, variables)) if solved else np.nan * point

    wide, narrow = ((at(h) - at(-h)) / (2 * h) for h in (reach, reach / 3))
    for leaf, value in zip(parameters, values, strict=True):
        assign(leaf, value)
    size = np.abs(wide).max() + 1e-2 * np.abs(point).max() + 1e-6
    return Checked(
        np.abs(ours - wide).max() / size,
        np.abs(wide - narrow).max() / size,
        abs(forward - backward) / (size * ours.size**0.5),
        [str(own.message) for own in caught if "differentiable" in str(own.message)],
        by_form,
    )
