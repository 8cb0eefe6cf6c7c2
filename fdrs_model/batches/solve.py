"""`fm.solve_batch`."""

import sys
import time
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.constants import CallbackParam

from fdrs_model.batches.answers import Answers
from fdrs_model.batches.executors import run_on
from fdrs_model.batches.machine import run_here
from fdrs_model.batches.progress import Tally
from fdrs_model.batches.result import Batch
from fdrs_model.canon.caller import warn
from fdrs_model.canon.expressions.constants import require_values
from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.parametric.stacks import Values
from fdrs_model.parametric.threads import cores
from fdrs_model.parametric.values import as_stack, checked, common_length, require_among
from fdrs_model.solving.options import OF_DERIVATIVES, parse
from fdrs_model.solving.scope import with_room
from fdrs_model.solving.workspace import Workspace

OF_THE_WHOLE = ("time_limit", "verbose", "solver", "method")  # and not of each solve


def solve_batch(
    problem: cp.Problem,
    values: Mapping[cp.Parameter, Any],
    *,
    executor: Executor | None = None,
    **options: Any,
) -> Batch:
    """Solve the problem once for each instance of `values`, on all cores or on an `executor`.

    Each parameter's values are an array, a list or a table, with an instance along the first axis.
    Other parameters keep their values. `options` are those of a solve, but `time_limit` and
    `verbose` are for the whole batch. The problem's own values are left as they were.
    """
    began = time.time()
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"solve_batch needs a cp.Problem, and got {type(problem).__name__}.")
    if not (executor is None or isinstance(executor, Executor)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, and is {type(executor).__name__}. "
            "A Dask client has one: client.get_executor()."
        )
    if any(map(options.get, OF_DERIVATIVES)):
        raise ValueError("A batch's gradients come from fdrs_model.torch or fdrs_model.jax.")
    batch, answers, stop = _solved(problem, values, executor, options, began)
    _report(answers, stop)
    return batch


@with_room
def _solved(
    problem: cp.Problem, given: Any, executor: Executor | None, options: Any, began: float
) -> tuple[Batch, Answers, str]:
    settings, _ = parse(problem, (), options)
    reading = Workspace.of(problem).reading
    values = _checked(reading.parameters, given)
    answers = Answers(reading.variables, problem.constraints, common_length(values))
    each = {name: value for name, value in options.items() if name not in OF_THE_WHOLE}
    deadline, stop = began + (settings.time_limit or np.inf), "it reached time_limit"
    tally = Tally(sys.stdout, answers.done) if settings.verbose and answers.done.size else None
    update = tally.update if tally else lambda: None

    def on_piece(part: slice, piece: Answers) -> None:
        answers.add_piece(np.arange(part.start, part.stop), piece)
        update()

    def on_loss(part: slice, error: Exception) -> None:
        for k in range(part.start, part.stop):
            answers.add_error(k, error)

    try:
        if answers.done.size and executor is None:
            run_here(problem, values, each, answers, deadline, update, cores())
        elif answers.done.size and executor is not None:
            run_on(executor, problem, values, each, answers.done.size, deadline, on_piece, on_loss)
    except KeyboardInterrupt:
        stop = "it was interrupted"
    finally:
        if tally:
            tally.update(last=True)
    return Batch(reading.variables, problem.constraints, answers), answers, stop


def _checked(parameters: list[Any], given: Any) -> Values:
    if not isinstance(given, Mapping) or not given:
        raise TypeError("solve_batch needs a dictionary from parameters to their values.")
    followers = [own for own in parameters if isinstance(own, CallbackParam) and own not in given]
    require_among(list(given), list(given) if followers else parameters, cp.Parameter)
    values = {leaf: as_stack(leaf, own) for leaf, own in given.items()}
    count = common_length(values)
    values = {leaf: checked(leaf, stack) for leaf, stack in values.items()}
    values |= _followed(followers, values, count)
    require_values([own for own in parameters if own not in values])
    return values


def _followed(followers: list[Any], values: Values, count: int) -> Values:
    """A callback reads the user's own parameters, so those take each value for a moment."""
    held, found = {leaf: leaf._value for leaf in values}, []
    try:
        for k in range(count if followers else 0):
            for leaf, stack in values.items():
                leaf.save_value(stack[k].copy())
            found.append([np.array(dense(own.value)) for own in followers])
    finally:
        for leaf, value in held.items():
            leaf._value = value
    return {own: as_stack(own, [row[k] for row in found]) for k, own in enumerate(followers)}


def _report(answers: Answers, stop: str) -> None:
    """An error that every instance has is the model's, and is raised."""
    count, errors = answers.done.size, answers.errors
    if errors and len(errors) == count:
        raise errors[0]
    if errors:
        first = min(errors)
        warn(
            f"{len(errors):,} of {count:,} instances have the status {cp.SOLVER_ERROR!r}. "
            f"Instance {first} raised {type(errors[first]).__name__}: {errors[first]}"
        )
    if left := count - int(answers.done.sum()):
        warn(
            f"FDRS left {left:,} of {count:,} instances unsolved, as {stop}. Their values are NaN."
        )
    rough = answers.done & np.isin(answers.statuses, (cp.OPTIMAL_INACCURATE, cp.USER_LIMIT))
    if rough.any():
        warn(
            f"Solution may be inaccurate in {rough.sum():,} of {count:,} instances, of which the "
            f"first is {rough.argmax()}. See batch.statuses."
        )
