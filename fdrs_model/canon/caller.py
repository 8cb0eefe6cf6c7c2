"""Warnings that point at the line that asked for the solve, by whichever way it reached us."""

import inspect
import warnings
from contextvars import ContextVar

PASSED_OVER = ("fdrs_model", "cvxpy", "torch", "jax")

# Where the solves of a batch put their warnings, as a filter would hold for all threads.
collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    if (messages := collected.get()) is not None:
        return messages.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in PASSED_OVER:
        frame, level = frame.f_back, level + 1
    return warnings.warn(message, stacklevel=level)
