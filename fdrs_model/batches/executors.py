"""A batch in pieces on an executor, whose workers may be processes on other machines."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from dataclasses import dataclass
from typing import Any

import cloudpickle
import cvxpy as cp

from fdrs_model.batches.answers import Answers
from fdrs_model.batches.local import Local
from fdrs_model.parametric.stacks import Stack, Values
from fdrs_model.parametric.threads import pieces
from fdrs_model.parametric.twins import Twin
from fdrs_model.solving.scope import with_room
from fdrs_model.solving.workspace import Workspace

PIECES = 64  # that are under way at once, and into which a small batch is cut
MOST_NUMBERS = 1_000_000  # of the parameters of one piece
TRIES = 2  # for a piece whose worker is lost, beyond those that the executor makes itself
GRACE = 1.0  # seconds past the time limit, for the pieces that are under way to come back
POLL = 0.2

_worker = threading.local()  # its last job, so that a problem is unpickled and read once


@dataclass(frozen=True)
class Job:
    name: str
    pickled: bytes  # a twin, and the options
    deadline: float


@with_room
def solve_piece(job: Job, stacks: list[Stack]) -> Answers:
    if getattr(_worker, "job", (None,))[0] != job.name:
        _worker.job = job.name, *cloudpickle.loads(job.pickled)
    _, twin, options = _worker.job
    answers = Answers(twin.variables, twin.problem.constraints, len(stacks[0]))
    values = dict(zip(twin.parameters, stacks, strict=True))
    Local(twin.problem, values, options, answers, 1, job.deadline).run()
    answers.restore_duals()
    return answers


def run_on(
    executor: Executor,
    problem: cp.Problem,
    values: Values,
    options: dict[str, Any],
    count: int,
    deadline: float,
    on_piece: Callable[[slice, Answers], None],
    on_loss: Callable[[slice, Exception], None] = lambda *_: None,
) -> None:
    twin = Twin.of(problem, list(values), Workspace.of(problem).reading.variables)
    job = Job(uuid.uuid4().hex, cloudpickle.dumps((twin, options)), deadline)
    most = MOST_NUMBERS / max(sum(leaf.size for leaf in values), 1)
    waiting = deque((part, 1) for part in pieces(count, PIECES, most, each=1))
    running: dict[Future[Answers], tuple[slice, int]] = {}

    try:
        while (waiting or running) and time.time() < deadline + GRACE * bool(running):
            while waiting and len(running) < PIECES and time.time() < deadline:
                part, tries = waiting.popleft()
                try:
                    stacks = [stack[part] for stack in values.values()]
                    running[executor.submit(solve_piece, job, stacks)] = part, tries
                except RuntimeError as error:  # it is broken, or shut down
                    on_loss(part, error)
            wait(running, POLL, FIRST_COMPLETED)
            for future in [own for own in running if own.done()]:  # `wait` may miss a cancelled one
                part, tries = running.pop(future)
                loss = CancelledError() if future.cancelled() else future.exception()
                if loss is None:
                    on_piece(part, future.result())
                elif tries < TRIES:
                    waiting.append((part, tries + 1))
                else:
                    on_loss(part, loss if isinstance(loss, Exception) else RuntimeError(loss))
    finally:
        for future in running:
            future.cancel()
