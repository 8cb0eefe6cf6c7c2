"""Solving in a child process, which may crash or hang without harm.

The child is a new interpreter, which never imports the user's script. A fork would be quicker,
but it inherits the thread pools of solvers that have run without their threads, and then hangs in
them. It is kept for a problem that cannot be pickled.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from typing import IO, Any

import cloudpickle

from fdrs_model.reports import worker
from fdrs_model.reports.worker import Attempt, Job
from fdrs_model.solving.scope import with_room

PATIENCE = 120.0  # seconds for what is not the solver's work: starting, loading and judging
# Whatever a solver prints must stay out of the replies, so they get a descriptor of their own.
BOOTSTRAP = """
import os, pickle, sys
requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
for descriptor in (0, 1):
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
sys.path[:] = pickle.load(requests)
from {module} import main
main(requests, replies)
"""


class Child:
    """Its replies are read by a thread, as a pipe cannot be waited on everywhere."""

    def __init__(self, process: Any, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._process, self._requests = process, requests
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(replies,), daemon=True).start()

    def _listen(self, replies: IO[bytes]) -> None:
        with replies, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)

    def send(self, message: Any) -> None:
        with suppress(OSError):  # a child that has died shows at the next `receive`
            worker.send(self._requests, message)

    def receive(self, seconds: float) -> Any:
        """Raises TimeoutError if it is silent, and EOFError if it has died."""
        try:
            reply = self._replies.get(timeout=seconds)
        except queue.Empty:
            raise TimeoutError from None
        if reply is None:
            raise EOFError
        return reply

    def end(self) -> int:
        """Kill it, with whatever it started, and return its exit code."""
        if hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        with suppress(OSError):
            self._requests.close()
        return int(self._process.wait())


class _Forked:
    """As much of `Popen` as `Child` needs."""

    def __init__(self, pid: int) -> None:
        self.pid = pid

    def kill(self) -> None:
        with suppress(OSError):
            os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def interpreter(module: str = worker.__name__) -> Child:
    """It runs that module's `main` on the requests and the replies."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", BOOTSTRAP.format(module=module)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    assert process.stdin is not None and process.stdout is not None
    return Child(process, process.stdin, process.stdout)


def _fork(job: Job) -> Child:
    (its_requests, requests), (replies, its_replies) = os.pipe(), os.pipe()
    with warnings.catch_warnings(action="ignore"):  # of threads: the time limit covers a hang
        pid = os.fork()
    if not pid:
        try:
            os.setsid()
            os.close(requests)
            sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
            for descriptor in (1, 2):
                os.dup2(sys.stdout.fileno(), descriptor)
            worker.serve(lambda: job, os.fdopen(its_requests, "rb"), os.fdopen(its_replies, "wb"))
        finally:
            os._exit(1)
    os.close(its_requests)
    os.close(its_replies)
    return Child(_Forked(pid), os.fdopen(requests, "wb"), os.fdopen(replies, "rb"))


@with_room
def _pickled(job: Job) -> bytes:
    """By value, so that lambdas and the classes of a script or a notebook arrive too."""
    return bytes(cloudpickle.dumps(job))


class Runner:
    """A context that leaves no process behind. A child serves until it crashes or is killed."""

    def __init__(self, job: Job) -> None:
        self._job, self._solver = job, ""
        self._child: Child | None = None
        self._payload: bytes | None = None
        self._obstacle = "a new Python process could not load it"
        try:
            self._payload = _pickled(job)
        except Exception as error:
            self._obstacle = f"it cannot be pickled ({error})"

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: Any) -> None:
        self._end()

    def attempt(self, solver: str) -> Attempt:
        child = self._started(solver)
        start, limit = time.perf_counter(), self._job.time_limit
        try:
            child.receive(limit)
            limit = max(PATIENCE, limit)
            return child.receive(limit)
        except TimeoutError:
            self._end()
            return Attempt(worker.TIME_LIMIT, limit)
        except EOFError:
            seconds, code = time.perf_counter() - start, self._end()
            how = f"signal {-code}" if code < 0 else f"exit code {code}"
            return Attempt(worker.CRASHED, seconds, message=f"its process ended with {how}")

    def _started(self, solver: str) -> Child:
        """A child that has just begun to solve."""
        if self._payload is None and solver != self._solver:
            self._end()  # a fork has one copy of the problem, with the last solver's caches on it
        self._solver = solver
        try:
            child = self._child or self._new_child()
            child.send(solver)
            child.receive(PATIENCE)
        except (EOFError, OSError):
            self._end()
            if self._payload is None:
                raise RuntimeError("fm.compare could not start a child process.") from None
            self._payload = None
            return self._started(solver)
        return child

    def _new_child(self) -> Child:
        if self._payload is not None:
            child = self._child = interpreter()
            child.send(sys.path)
            child.receive(PATIENCE)
            child.send(self._payload)
        elif hasattr(os, "fork"):
            child = self._child = _fork(self._job)
        else:
            raise TypeError(
                f"fm.compare sends the problem to another process, and {self._obstacle}. Keep "
                "locks, open files and the like out of your atoms and operators."
            )
        return child

    def _end(self) -> int:
        child, self._child = self._child, None
        return 0 if child is None else child.end()
