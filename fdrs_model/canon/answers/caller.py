"""Warnings that point at the line that asked for the solve, by whichever way it reached us."""

import inspect
import warnings

PASSED_OVER = ("fdrs_model", "cvxpy")


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
