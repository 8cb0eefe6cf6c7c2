"""Random DCP models in random units, and a judge of our answers to them.

    python -m tests.canon.random_models 0 500 --decades 9 --max-iters 3000

`build(seed, decades)` is one model for every `decades`: only its units differ.
"""

import argparse
import warnings
from collections import Counter
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import fdrs_model  # noqa: F401

ACCURACY = 2e-4  # of values and rows in the model's natural units, at the default tolerances
DUAL_ACCURACY = 2e-3
UNDECIDED = ("user_limit", "optimal_inaccurate")

# Each is applied to an affine vector that lies in [0.5, 1.5] at a known point.
POLYHEDRAL = [
    lambda r: cp.norm1(r - 1),
    lambda r: cp.norm_inf(r - 1),
    lambda r: cp.sum(cp.pos(r - 1)),
    lambda r: cp.sum(cp.maximum(r - 1, 2 - 3 * r, 0.1)),
    lambda r: cp.max(r),
    lambda r: cp.sum_largest(r, 2),
    lambda r: cp.tv(r),
    lambda r: cp.max(cp.abs(r - 1) + r / 2),
]
QUADRATIC = [
    lambda r: cp.sum_squares(r - 1),
    lambda r: cp.sum(cp.huber(r - 1, 0.3)),
    lambda r: cp.sum_squares(cp.pos(r - 1)),
    lambda r: cp.quad_form(r, np.eye(r.size) + 0.5),
]
CONIC = [
    lambda r: cp.norm(r - 1),
    lambda r: cp.pnorm(r - 1, 3),
    lambda r: cp.sum(cp.logistic(r)),
    lambda r: cp.log_sum_exp(r),
    lambda r: cp.sum(cp.exp(r)),
    lambda r: -cp.sum(cp.entr(r)),
    lambda r: -cp.sum(cp.log(r)),
    lambda r: -cp.sum(cp.sqrt(r)),
    lambda r: cp.sum(cp.inv_pos(r)),
    lambda r: cp.sum(cp.power(r, 1.5)),
    lambda r: cp.sum(cp.kl_div(r[1:], r[:-1])),
    lambda r: -cp.geo_mean(r),
    lambda r: cp.quad_over_lin(r[1:], r[0]),
    lambda r: cp.square(cp.norm1(r - 1)),
    lambda r: cp.maximum(cp.norm(r), cp.sum(r)),
    lambda r: cp.lambda_max(cp.bmat([[r[0], r[1]], [r[1], r[2]]])),
    lambda r: cp.normNuc(cp.vstack([r, r[::-1] - 1])),
]
FAMILIES = [POLYHEDRAL, POLYHEDRAL + 2 * QUADRATIC, POLYHEDRAL + QUADRATIC + CONIC]


@dataclass
class RandomModel:
    problem: cp.Problem
    variables: list
    variable_units: list  # the natural variable is this times ours
    row_units: list  # our constraint is this times the natural one
    objective_unit: float


def build(seed, decades=0):
    """Units of up to 10^±decades on the objective, the variables, the rows or all three."""
    rng, units = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    rescaled = units.choice(["objective", "variables", "rows", "all"])

    def unit(kind):
        return 10.0 ** (units.uniform(-decades, decades) * (rescaled in (kind, "all")))

    atoms = FAMILIES[rng.integers(len(FAMILIES))]
    verdict = rng.choice(["optimal", "infeasible", "unbounded"], p=[0.76, 0.12, 0.12])
    sizes = rng.integers(3, 7, rng.integers(1, 4))
    known = [rng.uniform(0.5, 1.5, size) for size in sizes]
    variable_units, variables = [unit("variables") for _ in sizes], []
    for size, own in zip(sizes, variable_units, strict=True):
        attributes = [{}, {}, {"nonneg": True}, {"bounds": [0.2 / own, 2 / own]}]
        variables.append(cp.Variable(size, **attributes[rng.integers(4)]))
    natural = [own * v for own, v in zip(variable_units, variables, strict=True)]
    for variable, own, value in zip(variables, variable_units, known, strict=True):
        variable.value = value / own
    x = cp.hstack(natural)

    def affine():
        if rng.random() < 0.35:
            return natural[rng.integers(len(natural))]
        matrix = rng.standard_normal((rng.integers(3, 6), x.size))
        matrix *= rng.random(matrix.shape) < rng.choice([0.4, 1.0])
        return matrix @ x + (rng.uniform(0.5, 1.5, len(matrix)) - matrix @ np.concatenate(known))

    def convex():
        return atoms[rng.integers(len(atoms))](affine())

    def level(expr):
        return np.round(expr.value + rng.uniform(0.05, 0.5, expr.shape), 6)

    cost = rng.standard_normal(x.size) @ x
    cost += sum(rng.uniform(0.2, 2) * convex() for _ in range(rng.integers(0, 4)))
    rows = [(x, "<=", 4.0), (x, ">=", -3.0)] if rng.random() < 0.6 else [(cp.norm1(x), "<=", 40.0)]
    for kind in rng.integers(0, 5, rng.integers(0, 4)):
        r = affine() if kind < 3 else convex()
        if kind == 0:
            rows.append((r[0] + r[1], "==", np.round((r[0] + r[1]).value, 6)))
        else:
            rows += [(r, "<=", level(r))] + [(r, ">=", -level(-r))] * int(kind == 1)
    if verdict == "infeasible":
        a, b = affine()[0], affine()[1]
        rows += [(cp.abs(a - 1), "<=", 1.0), (b, "<=", 2.0), (a + b, ">=", 4.5)]
    if verdict == "unbounded":
        variables.append(cp.Variable())
        variable_units.append(unit("variables"))
        free = variable_units[-1] * variables[-1]
        cost -= 0.5 * free
        rows.append((convex() - free, "<=", 0.0))

    row_units = [unit("rows") for _ in rows]
    constraints = [_row(*row, own) for row, own in zip(rows, row_units, strict=True)]
    weight = unit("objective")
    objective = cp.Minimize(weight * cost) if rng.random() < 0.7 else cp.Maximize(-weight * cost)
    for variable in variables:
        variable.value = None
    problem = cp.Problem(objective, constraints)
    return RandomModel(problem, variables, variable_units, row_units, weight)


def _row(expr, relation, level, unit):
    left, right = unit * expr, unit * level
    return (
        left <= right if relation == "<=" else left >= right if relation == ">=" else left == right
    )


def _clarabel(problem):
    try:
        problem.solve(solver="CLARABEL")
    except cp.SolverError:
        return "failed"
    return problem.status


def judge(seed, decades=0, **options):
    """("right", "undecided", "unknown" or "wrong", and why). Unknown is Clarabel's failure."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return _judge(build(seed), build(seed, decades), options)


def _judge(natural, ours, options):
    reference, problem = natural.problem, ours.problem
    truth = _clarabel(reference)
    if truth not in ("optimal", "infeasible", "unbounded"):
        return "unknown", truth
    problem.solve(method="fdrs", **options)
    if problem.status != truth:
        grade = "undecided" if problem.status in UNDECIDED else "wrong"
        return grade, f"{problem.status}, and is {truth}"
    fault = None
    if truth == "optimal":
        fault = _primal_fault(natural, ours) or _dual_fault(natural, ours)
    elif truth == "infeasible":
        fault = _certificate_fault(natural, ours)
    return ("wrong", fault) if fault else ("right", truth)


def _primal_fault(natural, ours):
    best, value = natural.problem.solution.opt_val, ours.problem.value / ours.objective_unit
    if not abs(value - best) <= ACCURACY * (1 + abs(best)):
        return f"value {value}, and is {best}"
    if not np.isfinite(ours.problem.objective.value):
        return "the point is outside the objective's domain"
    for k, (row, unit) in enumerate(zip(ours.problem.constraints, ours.row_units, strict=True)):
        size = 1 + np.abs(row.args[0].value / unit).max()
        if not np.max(row.violation()) / unit <= ACCURACY * size:
            return f"constraint {k} is violated by {np.max(row.violation()) / unit}"
    return None


def _least_lagrangian(natural, cost, duals, near):
    """The least of cost + Σ ⟨dual, row⟩. A dual a hair off would make it −∞ on the whole space."""
    rows = natural.problem.constraints
    for row, dual in zip(rows, duals, strict=True):
        dual = dual if isinstance(row, cp.constraints.Equality) else np.maximum(dual, 0)
        cost = cost + cp.sum(cp.multiply(dual, row.expr))
    relaxed = cp.Problem(cp.Minimize(cost), near)
    return relaxed.solution.opt_val if _clarabel(relaxed) == "optimal" else np.inf


def _natural_duals(ours):
    pairs = zip(ours.problem.constraints, ours.row_units, strict=True)
    return [row.dual_value * unit / ours.objective_unit for row, unit in pairs]


def _dual_fault(natural, ours):
    objective, duals = natural.problem.objective, _natural_duals(ours)
    sign = 1 if isinstance(objective, cp.Minimize) else -1
    best = sign * natural.problem.solution.opt_val
    for row, dual in zip(natural.problem.constraints, duals, strict=True):
        if isinstance(row, cp.constraints.Inequality) and np.min(dual) < -ACCURACY:
            return f"a dual of {np.min(dual)}"
    near = [cp.abs(v - v.value) <= 1 for v in natural.variables]
    bound = _least_lagrangian(natural, sign * objective.expr, duals, near)
    if not bound >= best - DUAL_ACCURACY * (1 + abs(best)):
        return f"the duals prove only {bound} of {best}"
    return None


def _certificate_fault(natural, ours):
    duals = _natural_duals(ours)
    size = max(np.abs(dual).max() for dual in duals)
    near = [cp.abs(v) <= 100 for v in natural.variables] + natural.problem.objective.expr.domain
    if not size or not _least_lagrangian(natural, 0, [y / size for y in duals], near) > 1e-6:
        return "the certificate proves nothing"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("stop", type=int)
    parser.add_argument("--decades", type=float, default=0)
    parser.add_argument("--max-iters", type=int, default=3000)
    args, tally = parser.parse_args(), Counter()
    for seed in range(args.first, args.stop):
        try:
            grade, why = judge(seed, args.decades, max_iters=args.max_iters)
        except Exception as error:  # one crash should not hide the other seeds
            grade, why = "crashed", repr(error)
        tally[grade] += 1
        if grade != "right":
            print(f"seed {seed}: {grade}: {why}", flush=True)
    print(dict(tally))


if __name__ == "__main__":
    main()
