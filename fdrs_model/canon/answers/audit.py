"""What we read, held against what the user's expressions evaluate to at the answer.

A fault in reading then cannot end in `optimal`. The allowances are wide, as a fault is gross and
a false alarm would spoil a good answer.
"""

from typing import Any

import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, flat
from fdrs_model.canon.expressions.sampling import sampled
from fdrs_model.canon.problem import Item, Reading
from fdrs_model.engine.settings import Settings
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, largest
from fdrs_model.linear.precision import NEGLIGIBLE
from fdrs_model.planning.model import Model

GROSS = 100.0  # tolerances
ROWS = (Equality, Inequality, NonNeg, NonPos, Zero)


def objective_agrees(
    model: Model, x: Vector, ours: float, theirs: float, settings: Settings
) -> bool:
    """`ours` is the iteration's value and `theirs` the user's, both to be minimized."""
    allowed = GROSS * (settings.tolerance * abs(theirs) + settings.eps_abs)
    if abs(ours - theirs) <= allowed:
        return True
    # The iteration's value is that of its copies, and the addends may cancel.
    parts = [model.constant, float(model.linear @ x)]
    allowed += GROSS * settings.tolerance * float(np.abs(model.linear) @ np.abs(x))
    for term in model.terms:
        if not term.function.indicator:
            argument = term.argument(x)
            parts.append(term.function.value(argument))
            blurred = argument + NEGLIGIBLE * _sizes(term, x)
            allowed += GROSS * abs(term.function.value(blurred) - parts[-1])
    allowed += GROSS * settings.tolerance * float(np.abs(parts).sum())
    return not abs(sum(parts) - theirs) > allowed


def constraints_agree(reading: Reading, x: Vector, at: Evaluator, settings: Settings) -> bool:
    """The rows of affine constraints. The stopping test has evaluated the nonlinear ones."""
    items = [
        item
        for item in reading.constraints
        if item.survey.affine and not item.remote and isinstance(item.node, ROWS)
    ]
    items = sampled(items)
    read = {item.fragment.dual[0]: item for item in items if item.fragment and item.fragment.dual}
    for batch in reading.batches:
        pairs = [pair for pair in zip(batch.members, batch.rows, strict=True) if pair[0] in read]
        image = batch.term.argument(x) if pairs else x
        for member, rows in pairs:
            item = read[member]
            if (miss := _miss(item, batch.term.function, rows, image, at)) > settings.eps_abs:
                size = max(largest(_sizes(batch.term, x)[rows]), _magnitude(item.node, at))
                if miss > GROSS * (settings.tolerance * size + settings.eps_abs):
                    return False
    return True


def _miss(item: Item, box: Any, rows: slice, image: Vector, at: Evaluator) -> float:
    try:
        theirs = flat(at.value(item.node.expr))
    except NoValue:
        return 0.0
    ends = box.lower if isinstance(item.node, NonNeg) else box.upper
    misses = np.abs(image[rows] - ends[rows] - theirs)
    if misses.size and (worst := misses[misses.argmax()]) < np.inf:  # a NaN would be the largest
        return float(worst)
    return float(misses[np.isfinite(misses)].max(initial=0.0))


def _magnitude(constraint: Any, at: Evaluator) -> float:
    sizes = flat(at.magnitude(constraint.expr))
    return float(sizes[np.isfinite(sizes)].max(initial=0.0))


def _sizes(term: Term, x: Vector) -> Vector:
    return np.abs(term.offset) + np.sqrt(term.map.squares(x * x))
