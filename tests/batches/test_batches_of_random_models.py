"""Run as a module, it takes a first seed and a count, and lists the seeds that are not right."""

import sys
from collections import Counter

import cvxpy as cp
import numpy as np

import fdrs_model as fm
from fdrs_model.derivatives.instance import held
from tests.derivatives.checking import assign
from tests.generator.cases import LIMITS, Case, quiet

FACTORS = np.array([1.0, 1.02, 0.9, 1.0])


def graded(seed):
    """The batch beside single solves, which the random models test against their true answers."""
    case = Case.of(seed, change=("none", "rescaled", "none", "shifted")[seed % 4])
    problem = case.prepared().problem
    if not (parameters := problem.parameters()[:: 1 + seed % 2]):
        return "no parameters"
    stacks = {own: np.multiply.outer(FACTORS, held(own)) for own in parameters}
    with quiet():
        batch = fm.solve_batch(problem, stacks, **LIMITS)
        in_core = bool(batch._answers._raw)
        for k, status in enumerate(batch.statuses):
            for own, stack in stacks.items():
                assign(own, np.asarray(stack[k]))
            problem.solve(method="fdrs", **LIMITS)
            if {status, problem.status} & {cp.USER_LIMIT, cp.OPTIMAL_INACCURATE}:
                continue
            if status != problem.status:
                return f"wrong: {status} for {problem.status}"
            if status == cp.OPTIMAL and case.change != "shifted":
                unit = abs(problem.value) + 0.1 * abs(case.prepared().objective_unit)
                if abs(batch.values[k] - problem.value) > 1e-3 * unit:
                    return f"wrong: {batch.values[k]} for {problem.value}"
    for constraint in problem.constraints:
        dual = batch[constraint]
        if (
            status == cp.OPTIMAL
            and not isinstance(dual, list)
            and constraint.dual_value is not None
        ):
            assert dual[-1].shape == np.shape(constraint.dual_value)
    return "right, in the core" if in_core else "right"


def test_a_batch_has_the_answers_of_single_solves():
    grades = {seed: graded(seed) for seed in range(24)}
    assert {seed: grade for seed, grade in grades.items() if "wrong" in grade} == {}
    assert sum("right" in grade for grade in grades.values()) >= 12


if __name__ == "__main__":
    first, count, grades = int(sys.argv[1]), int(sys.argv[2]), Counter()
    for seed in range(first, first + count):
        grades[(grade := graded(seed)).partition(":")[0]] += 1
        if "wrong" in grade:
            print(seed, grade, flush=True)
    print(dict(grades))
    sys.exit(grades["wrong"] > 0)
