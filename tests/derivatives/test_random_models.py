"""Run as a module, it takes a first seed and a count, and lists the seeds that are not right."""

import sys
from collections import Counter

import cvxpy as cp

from tests.derivatives.checking import by_tight_fdrs, check
from tests.generator.cases import Case, quiet


def graded(seed, kind="general"):
    """Odd seeds get a ridge, which makes the solution unique."""
    model = Case.of(seed, kind, "none").prepared()
    problem = model.problem
    if not problem.parameters():
        return "no parameters", None
    if seed % 2:
        ridge = sum(cp.sum_squares(leaf) for leaf in problem.variables())
        problem = cp.Problem(cp.Minimize(0.3 * ridge), problem.constraints) + cp.Problem(
            problem.objective if isinstance(problem.objective, cp.Minimize) else -problem.objective
        )
    try:
        with quiet():
            found = check(problem, by_tight_fdrs, 1e-4)
    except cp.SolverError as error:
        return "refused", error
    if found.warnings:
        return "warned", found
    if not found.doubt < 3e-3:
        return "no reference", found
    if max(found.error, found.mismatch) > 1e-2:
        return "wrong", found
    return "right" if found.by_form else "right, by differences", found


def test_random_models_have_the_derivatives_of_their_differences():
    grades = {seed: graded(seed)[0] for seed in range(30)}
    assert [seed for seed, grade in grades.items() if grade == "wrong"] == []
    assert Counter(grades.values())["right"] >= 15


if __name__ == "__main__":
    first, count, grades = int(sys.argv[1]), int(sys.argv[2]), Counter()
    for seed in range(first, first + count):
        grade, found = graded(seed, *sys.argv[3:])
        grades[grade] += 1
        if grade not in ("right", "no parameters"):
            print(seed, grade, found, flush=True)
    print(dict(grades))
    sys.exit(grades["wrong"] > 0)
