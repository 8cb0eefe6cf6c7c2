"""Small random integer models over all atoms, in wild units, judged against enumeration.

python -m tests.integers.generator 0 2000 --jobs 2    # the first seed, and how many
python -m tests.integers.generator 17 1 --show        # print the model, and solve it verbosely
"""

import argparse
import itertools
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest.mock import patch

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from fdrs_model.integers import search
from fdrs_model.integers.quadratic import dives
from tests.generator.cases import quiet
from tests.generator.terms import Terms
from tests.generator.writer import Writer

RIGHT, UNFINISHED, NO_REFERENCE, FALSE, CRASH = (
    "right",
    "unfinished",
    "no reference",
    "false",
    "crash",
)
MEMBERS = ([0.0, 1.0, 2.0], [-0.7, 0.3, 1.0], [0.5, 1.0, 1.5])
QUADRATIC = (
    cp.sum_squares,
    cp.norm1,
    lambda r: cp.sum(cp.pos(r - 1)),
    lambda r: cp.quad_form(r, np.eye(r.size) + 0.5),
    cp.norm_inf,
)
# Rows that hold x at zero unless z is one. Those with M mean the same for any M from 4 up.
LINKS = (
    lambda x, z, M: [(cp.abs(x) - M * z, "<=", 0.0)],
    lambda x, z, M: [(x - M * z, "<=", 0.0), (x + M * z, ">=", 0.0)],
    lambda x, z, M: [(x - M * z, "<=", 0.0), (x, ">=", 0.0)],
    lambda x, z, M: [(x - 1.7 * z, "<=", 0.0), (x - 0.4 * z, ">=", 0.0)],
    lambda x, z, M: [(cp.square(x) - 9 * z, "<=", 0.0)],
    lambda x, z, M: [(cp.norm(x[:2]) - 2 * M * z[0], "<=", 0.0)],
    lambda x, z, M: [(cp.abs(x - 1) - 2 * M * (1 - z), "<=", 0.0)],
    lambda x, z, M: [(x[0] - M * z[0], "<=", 0.0), (x[0] + M * z[1], ">=", 0.0)],
    lambda x, z, M: [
        (x[0] - x[1] - 3 * M * z[0], "<=", -0.5),
        (x[1] - x[0] - 3 * M * (1 - z[0]), "<=", -0.5),
    ],
    lambda x, z, M: [],
)


class Model:
    """In the natural spelling the integers are continuous, and `choices` lists their values."""

    def __init__(self, seed, like=None):
        writer = self.writer = Writer(
            seed, like and like.made, rescaled=bool(like) and seed % 2 == 1
        )
        rng, terms = writer.rng, Terms(writer)
        kind = writer.pick(["atoms", "atoms", "quadratic", "quadratic", "norm", "linear"])
        count, others = int(rng.integers(2, 5)), int(rng.integers(0, 3))
        others = min(others, 5 - count)
        x, is_set, members = writer.variable(count + 2), rng.random() < 0.4, writer.pick(MEMBERS)
        self.members = members if is_set else MEMBERS[0]
        self.z = cp.Variable(count, boolean=bool(like))
        self.n = cp.Variable(max(others, 1), integer=bool(like) and not is_set)
        self.choices = [(0.0, 1.0)] * count + [self.members if others else [1.0]] * self.n.size
        self.x = writer.made.variables[0]
        if like is None:
            self.x.value = rng.uniform(0.5, 1.5, x.size)
            self.z.value, self.n.value = np.ones(count), np.ones(self.n.size)
        else:
            rng.uniform(size=x.size)
        terms.complex, terms.wide = False, kind == "atoms"
        terms.atoms = {"atoms": terms.atoms, "linear": QUADRATIC[1:3]}.get(kind, QUADRATIC)
        terms.x = cp.hstack([x, self.n, self.z][: rng.integers(2, 4)])
        big = 10 ** writer.spelling.uniform(0, 8) if like and seed % 3 == 0 else 1.0
        rows = [(x, "<=", 4.0), (x, ">=", -4.0), *writer.pick(LINKS)(x[:count], self.z, 4 * big)]
        rows += terms.rows()[2 * (kind != "atoms") :] if rng.random() < 0.6 else []
        sizes = np.ones(count) if rng.random() < 0.6 else rng.uniform(0.5, 2, count).round(2)
        rows += [(sizes @ self.z, writer.pick(["<=", "<=", "<=", ">="]), count // 2 + 0.0)]
        writer.require(
            rows
            + [
                (self.n, "<=", 2.0 if others else 1.0),
                (self.n, ">=", -1.0 * is_set if others else 1.0),
            ]
        )
        if like and is_set:
            writer._constraints.append(cp.FiniteSet(self.n, members))
        terms.perhaps_require_cone()
        fit = terms.product(x.size + rng.integers(-2, 8)) - rng.standard_normal()
        if kind == "norm":
            cost = cp.norm(fit) + 1
        else:
            cost = terms.cost() + rng.uniform(-0.1, 0.6, count) @ self.z
            cost += 0 if kind == "linear" else rng.choice([0, 0.3, 1]) * cp.sum_squares(fit)
            cost += 0 if kind == "linear" else rng.choice([0, 0.5]) * cp.sum_squares(x - 0.2)
        self.made = writer.finish(cost)
        self.z.save_value(None), self.n.save_value(None)
        self.problem, self.sign = (
            self.made.problem,
            1 if self.made.problem.objective.NAME == "minimize" else -1,
        )

    def enumerated(self):
        """The least cost at each whole point; NaN where Clarabel cannot tell."""
        whole = cp.hstack([self.z, self.n])
        point = cp.Parameter(whole.size)
        fixed, costs = (
            cp.Problem(self.problem.objective, [*self.problem.constraints, whole == point]),
            {},
        )
        for values in itertools.product(*self.choices):
            point.value = np.array(values)
            try:
                fixed.solve(solver="CLARABEL", canon_backend="SCIPY")
                is_sure = fixed.status in (cp.OPTIMAL, cp.INFEASIBLE)
                costs[values] = self.sign * fixed.solution.opt_val if is_sure else np.nan
            except Exception:  # CVXPY cannot compile every model that it accepts
                costs[values] = np.nan
        return costs


def grade(ours, costs):
    problem, unit = ours.problem, ours.sign * ours.made.objective_unit
    best = np.nanmin([np.inf, *costs.values()])
    near, is_known = (
        2e-4 * abs(best) + 2e-6 + 3e-8 / abs(unit),
        not np.isnan(list(costs.values())).any(),
    )
    if problem.status == cp.INFEASIBLE:
        return (
            (FALSE, f"infeasible, and is {best}")
            if best < np.inf
            else (RIGHT if is_known else NO_REFERENCE, "")
        )
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
        return FALSE, problem.status
    if (bound := problem.solver_stats.extra_stats.bound / unit) > best + near:
        return FALSE, f"the bound {bound} is above {best}"
    if problem.status != cp.OPTIMAL:
        return UNFINISHED, f"{problem.status}, and is {best}"
    if (point := (*ours.z.value.tolist(), *ours.n.value.tolist())) not in costs:
        return FALSE, f"{point} is not whole"
    if np.isnan(costs[point]):
        return NO_REFERENCE, ""
    if (
        costs[point] == np.inf
        or max(costs[point] - best, abs(problem.value / unit - costs[point])) > near
    ):
        return FALSE, f"{problem.value / unit} at a point that costs {costs[point]}, and is {best}"
    return RIGHT, ""


def judge(seed, show=False):
    """Some seeds cut at once and dive one node at a time, as only large models otherwise would."""
    with quiet():
        natural = Model(seed)
        ours, costs = Model(seed, natural), natural.enumerated()
        if show:
            print(ours.problem, costs, sep="\n")
        eager = seed % 5 < 2
        with (
            patch.object(search, "CUTS_AFTER", 1 if eager else search.CUTS_AFTER),
            patch.object(dives, "FIRST_WORK", 0 if eager else dives.FIRST_WORK),
        ):
            try:
                ours.problem.solve(method="fdrs", max_iters=3000, time_limit=20, verbose=show)
            except Exception as error:  # one crash should not hide the other seeds
                if show:
                    raise
                return CRASH, repr(error)
        return grade(ours, costs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--show", action="store_true")
    args, counts = parser.parse_args(), Counter()
    seeds = range(args.first, args.first + args.count)
    with ProcessPoolExecutor(args.jobs, get_context("spawn"), threadpool_limits, (1,)) as pool:
        results = pool.map(partial(judge, show=args.show), seeds, chunksize=4)
        for seed, (own, why) in zip(seeds, results, strict=True):
            counts[own] += 1
            if own not in (RIGHT, NO_REFERENCE):
                print(f"seed {seed}: {own}: {why}", flush=True)
    print(dict(counts))
    return int(bool(counts[FALSE] + counts[CRASH]))


if __name__ == "__main__":
    raise SystemExit(main())
