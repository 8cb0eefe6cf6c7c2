"""Random DCP models, each put through one change that must not alter its answer, and judged.

    python -m tests.canon.random_models 0 5000          # the first seed, and how many
    python -m tests.canon.random_models 17 1 --show     # print the model, and solve it verbosely

`prepared(17).problem` is that seed's problem, just before the solve that is judged.
"""

import argparse
import pickle
import warnings
from collections import defaultdict
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality

import fdrs_model  # noqa: F401
from tests.canon.random_building import build, dense

ACCURACY = 2e-4  # of values and rows in the model's natural units, at the default tolerances
DUAL_ACCURACY = 2e-3
DECADES = 9
LIMITS = {"max_iters": 3000}
RIGHT, UNFINISHED, FALSE, CRASH = "right", "unfinished", "false verdict", "crash"
UNJUDGED = "no reference"  # Clarabel failed


def _again(model, rng, options):
    model.problem.solve(method="fdrs", **options)


def _parameters(model, rng, options):
    """Solve twice with other values first, so that the judged reading is the compiled one."""
    changed = [p for p in model.problem.parameters() if rng.random() < 0.7]
    sparse = [p.sparse_idx is not None for p in changed]
    own = [p.value_sparse if s else p.value for p, s in zip(changed, sparse, strict=True)]
    others = [
        [v * k if sp.issparse(v) else v * rng.uniform(0.8, 1.2, np.shape(v)) for v in own]
        for k in (2, 3)
    ]
    for values in (*others, own):
        for parameter, is_sparse, value in zip(changed, sparse, values, strict=True):
            setattr(parameter, "value_sparse" if is_sparse else "value", value)
        if values is not own:
            model.problem.solve(method="fdrs", **options)


def _hold(model, rng, size):
    for leaf, unit in zip(model.variables, model.variable_units, strict=True):
        leaf.save_value(dense(leaf.project(size / unit * rng.standard_normal(leaf.shape))))


def _pickled(model, rng, options):
    if rng.random() < 0.5:
        model.problem.solve(method="fdrs", **options)
    model.problem, model.variables = pickle.loads(pickle.dumps((model.problem, model.variables)))


CHANGES = {
    "none": lambda model, rng, options: None,
    "again": _again,
    "parameters": _parameters,
    "held": lambda model, rng, options: _hold(model, rng, 3.0),
    "far": lambda model, rng, options: _hold(model, rng, 10 ** rng.uniform(4, 12)),
    "rescaled": lambda model, rng, options: None,
    "pickled": _pickled,
}


def change_of(seed):
    return list(CHANGES)[seed % len(CHANGES)]


@contextmanager
def _quiet():
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def prepared(seed, change=None, natural=None, **options):
    change = change or change_of(seed)
    with _quiet():
        model = build(seed, natural or build(seed), DECADES * (change == "rescaled"))
        CHANGES[change](model, np.random.default_rng([seed, 2]), LIMITS | options)
    return model


def _clarabel(problem):
    try:
        problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    except Exception:  # CVXPY cannot compile every model that it accepts
        return "failed"
    return problem.status


def judge(seed, change=None, **options):
    """A grade, and why."""
    with _quiet():
        natural = build(seed)
        truth = _clarabel(natural.problem)
        try:
            ours = prepared(seed, change, natural, **options)
            ours.problem.solve(method="fdrs", **LIMITS | options)
        except Exception as error:  # one crash should not hide the other seeds
            return CRASH, repr(error)
        return _grade(natural, ours, truth)


def _grade(natural, ours, truth):
    status = ours.problem.status
    if status in ("user_limit", "optimal_inaccurate"):
        return UNFINISHED, f"{status}, and is {truth}"
    if truth not in ("optimal", "infeasible", "unbounded"):
        return UNJUDGED, truth
    if status != truth:
        return FALSE, f"{status}, and is {truth}"
    fault = _primal_fault(natural, ours) if truth == "optimal" else None
    if all(isinstance(row, Equality | Inequality) for row in natural.problem.constraints):
        if truth == "optimal":
            fault = fault or _dual_fault(natural, ours)
        elif truth == "infeasible" and not natural.transformed:  # whose rows have no duals
            fault = _certificate_fault(natural, ours)
    return (FALSE, fault) if fault else (RIGHT, truth)


def _primal_fault(natural, ours):
    """Our point is measured on the reference's expressions."""
    reference = natural.problem
    best, value = reference.solution.opt_val, ours.problem.value / ours.objective_unit
    if not abs(value - best) <= ACCURACY * (1 + abs(best)):
        return f"value {value}, and is {best}"
    for leaf, own, unit in zip(natural.variables, ours.variables, ours.variable_units, strict=True):
        leaf.save_value(unit * dense(own.value))
    if not natural.transformed:
        reached = reference.objective.value
        if not abs(reached - best) <= ACCURACY * (1 + abs(best)):
            return f"the point's objective is {reached}, and the best is {best}"
    for k, row in enumerate(reference.constraints):
        size = 1 + max(np.abs(arg.value).max() for arg in row.args)
        if not np.max(row.residual) <= ACCURACY * size:
            return f"constraint {k} is violated by {np.max(row.residual)}"
    return None


def _least_lagrangian(natural, cost, duals, near):
    """The least of cost + Σ ⟨dual, row⟩. A dual a hair off would make it −∞ on the whole space."""
    for row, dual in zip(natural.problem.constraints, duals, strict=True):
        dual = dual if isinstance(row, Equality) else np.maximum(dual, 0)
        cost = cost + cp.sum(cp.multiply(dual, row.expr))
    relaxed = cp.Problem(cp.Minimize(cost), near)
    return relaxed.solution.opt_val if _clarabel(relaxed) == "optimal" else np.inf


def _natural_duals(ours):
    pairs = zip(ours.problem.constraints, ours.row_units, strict=True)
    return [np.real(row.dual_value) * unit / ours.objective_unit for row, unit in pairs]


def _dual_fault(natural, ours):
    objective, duals = natural.problem.objective, _natural_duals(ours)
    sign = 1 if isinstance(objective, cp.Minimize) else -1
    best = sign * natural.problem.solution.opt_val
    for row, dual in zip(natural.problem.constraints, duals, strict=True):
        if isinstance(row, Inequality) and np.min(dual) < -ACCURACY:
            return f"a dual of {np.min(dual)}"
    near = [cp.abs(v - v.value) <= 1 for v in natural.variables]
    bound = _least_lagrangian(natural, sign * objective.expr, duals, near)
    if not bound >= best - DUAL_ACCURACY * (1 + abs(best)):
        return f"the duals prove only {bound} of {best}"
    return None


def _certificate_fault(natural, ours):
    duals = _natural_duals(ours)
    size = max(np.abs(dual).max() for dual in duals)
    near = [cp.abs(v) <= 100 for v in natural.variables]
    domains = 0 * natural.problem.objective.expr  # an atom of no weight keeps its domain
    if not size or not _least_lagrangian(natural, domains, [y / size for y in duals], near) > 1e-6:
        return "the certificate proves nothing"
    return None


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--change", choices=CHANGES, help="by default, each in turn")
    parser.add_argument("--max-iters", type=int, default=LIMITS["max_iters"])
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--show", action="store_true")
    args, seeds = parser.parse_args(), defaultdict(list)
    options = {"max_iters": args.max_iters, "time_limit": args.time_limit}
    for seed in range(args.first, args.first + args.count):
        if args.show:
            print(prepared(seed, args.change, **options).problem)
        grade, why = judge(seed, args.change, verbose=args.show, **options)
        seeds[grade].append(seed)
        if grade != RIGHT:
            print(f"seed {seed} ({args.change or change_of(seed)}): {grade}: {why}", flush=True)
    for grade in (RIGHT, UNFINISHED, UNJUDGED, FALSE, CRASH):
        print(f"{grade}: {len(seeds[grade])}", seeds[grade] or "" if grade != RIGHT else "")
    return int(bool(seeds[FALSE] or seeds[CRASH]))


if __name__ == "__main__":
    raise SystemExit(main())
