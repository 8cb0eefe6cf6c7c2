"""The child process of a comparison. It solves when asked, and its parent keeps the time limit."""

import ctypes
import faulthandler
import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import IO, Any

import cvxpy as cp

from fdrs_model.canon.answers import any_solver as judging
from fdrs_model.canon.answers.writing import KEY
from fdrs_model.canon.expressions.identities import continue_ids
from fdrs_model.solving.scope import room_to_read

READY, STARTED, FINISHED = "ready", "started", "finished"
UNSUPPORTED, FAILED, TIME_LIMIT, CRASHED = "unsupported", "failed", "time limit", "crashed"
GRACE = 30.0  # seconds past the limit, after which a child whose parent has died ends itself
SET_PARENT_DEATH_SIGNAL = 1  # of Linux's prctl


@dataclass(frozen=True, eq=False)
class Job:
    objective: Any
    constraints: list[Any]
    options: dict[str, dict[str, Any]]  # by solver
    time_limit: float
    first_id: int


@dataclass(frozen=True)
class Attempt:
    status: str
    seconds: float | None = None
    iterations: int | None = None
    judged: judging.Judged | None = None
    message: str = ""


def send(channel: IO[bytes], message: Any) -> None:
    pickle.dump(message, channel)
    channel.flush()


def main(requests: IO[bytes], replies: IO[bytes]) -> None:
    """In a new interpreter, where every attempt gets a problem that nothing has touched."""
    send(replies, READY)
    payload = pickle.load(requests)
    serve(lambda: pickle.loads(payload), requests, replies)


def serve(load: Callable[[], Job], requests: IO[bytes], replies: IO[bytes]) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    warnings.simplefilter("ignore")
    with open(os.devnull, "w") as nowhere:
        while True:
            solver = pickle.load(requests)  # raises once the parent has gone
            with room_to_read():
                job = load()
                continue_ids(job.first_id)
                problem = judging.cold(job.objective, job.constraints)
                send(replies, STARTED)
                # Unlike a Python thread, this one needs no lock that a stuck solver may hold.
                faulthandler.dump_traceback_later(job.time_limit + GRACE, exit=True, file=nowhere)
                attempt = _solve(problem, solver, job.options[solver])
                faulthandler.cancel_dump_traceback_later()
                send(replies, FINISHED)
                send(replies, _with_judgement(attempt, problem))


def _solve(problem: cp.Problem, solver: str, options: dict[str, Any]) -> Attempt:
    choice = {"method": "fdrs"} if solver == KEY else {"solver": solver}
    start = time.perf_counter()
    try:
        problem.solve(**options | choice)
    except Exception as error:
        # CVXPY has one exception for a solver that gave up and one that was never started.
        refused = isinstance(error, cp.SolverError) and "' failed" not in str(error)
        return Attempt(UNSUPPORTED if refused else FAILED, message=_brief(error))
    seconds = time.perf_counter() - start
    count = getattr(problem.solver_stats, "num_iters", None)
    count = None if count is None or count < 0 else int(count)  # HiGHS has −1 for "not counted"
    return Attempt(problem.status, seconds, count)


def _with_judgement(attempt: Attempt, problem: cp.Problem) -> Attempt:
    try:
        return replace(attempt, judged=judging.judge(problem))
    except Exception as error:
        return replace(attempt, message=f"its answer could not be judged: {_brief(error)}")


def _brief(error: Exception) -> str:
    text = f"{type(error).__name__}: {' '.join(str(error).split())}"
    return text if len(text) <= 200 else text[:199] + "…"
