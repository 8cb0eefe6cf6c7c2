"""Where a quasiconvex ratio has no value. CVXPY multiplies it out, so 0/0 meets every level."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.constraints import Inequality

from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, dense

# Which argument divides, and how its size is taken.
DIVIDING: dict[type, tuple[int, Callable[..., Any]]] = {
    DivExpression: (1, np.min),
    cp.gen_lambda_max: (1, np.max),
    cp.condition_number: (0, np.max),
}


def denominators(root: Any) -> list[Callable[[Evaluator], float]]:
    """For each ratio with a variable below, the size of that at a point."""
    found: list[Callable[[Evaluator], float]] = []
    pending, seen = [root], set[int]()
    while pending:
        node = pending.pop()
        if id(node) in seen or not isinstance(node, cp.Expression):
            continue
        seen.add(id(node))
        pending += node.args
        if type(node) in DIVIDING:
            place, reduce = DIVIDING[type(node)]
            if not node.args[place].is_constant():
                found.append(partial(_size, node.args[place], reduce))
    return found


def _size(node: Any, reduce: Callable[..., Any], at: Evaluator) -> float:
    try:
        return float(reduce(np.abs(np.nan_to_num(dense(at.value(node))))))
    except NoValue:
        return np.inf


def is_defined(problem: cp.Problem, at: Evaluator) -> bool:
    """Whether the objective and each inequality have a value."""
    for part in [problem.objective, *(c for c in problem.constraints if type(c) is Inequality)]:
        try:
            if np.isnan(dense(at.value(part.expr))).any():
                return False
        except NoValue:
            continue
        except np.linalg.LinAlgError:
            return False
    return True
