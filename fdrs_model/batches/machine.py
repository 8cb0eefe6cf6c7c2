"""A batch on this machine. Threads serve, unless the solves spend their time in Python."""

import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.batches.answers import Answers
from fdrs_model.batches.executors import run_on
from fdrs_model.batches.interpreters import Interpreters
from fdrs_model.batches.local import Local
from fdrs_model.parametric.stacks import Values, taken

WORTH_PROCESSES = 5.0  # seconds of work that is left, beside the second that they take to start


def run_here(
    problem: cp.Problem,
    values: Values,
    options: dict[str, Any],
    answers: Answers,
    deadline: float,
    on_progress: Callable[[], None],
    cores: int,
) -> None:
    local = Local(problem, values, options, answers, cores, deadline, on_progress)
    local.run()
    left = np.flatnonzero(~answers.done)
    if (
        local.pace is not None
        and min(local.pace * left.size, deadline - time.time()) > WORTH_PROCESSES
    ):

        def on_piece(part: slice, piece: Answers) -> None:
            answers.add_piece(left[part], piece)
            on_progress()

        # What they cannot take, for whatever reason, is solved in this process.
        with suppress(pickle.PicklingError, TypeError), Interpreters(cores) as executor:
            run_on(executor, problem, taken(values, left), options, left.size, deadline, on_piece)
    local.solve_the_rest(1)
