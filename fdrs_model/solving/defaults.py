"""The open blocks of `fm.as_default`, and the keywords of a solve that one of them takes."""

import os
import sys
import threading
from contextlib import ContextDecorator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers import defines

from fdrs_model.canon.affine.variables import is_marked
from fdrs_model.canon.caller import warn
from fdrs_model.canon.expressions.naming import printable
from fdrs_model.canon.rules.constraints import RULES
from fdrs_model.engine.settings import Settings
from fdrs_model.solving import options
from fdrs_model.solving.scope import with_room
from fdrs_model.solving.workspace import Workspace

_open: dict[threading.Thread, tuple["Block", ...]] = {}  # a thread writes only its own entry
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_open.clear)  # a worker never reaches their ends


@dataclass(eq=False)
class Block(ContextDecorator):
    """It holds no state of its own, so threads can share it and a worker can unpickle it."""

    override: bool
    options: dict[str, Any]

    def __enter__(self) -> None:
        thread = threading.current_thread()
        _open[thread] = (*_open.get(thread, ()), self)

    def __exit__(self, *error: Any) -> None:
        thread = threading.current_thread()
        blocks = list(reversed(_open.get(thread, ())))
        if self in blocks:  # not always the innermost: coroutines share a thread
            blocks.remove(self)
        if blocks:
            _open[thread] = tuple(reversed(blocks))
        else:
            _open.pop(thread, None)

    def takes(self, problem: cp.Problem, keywords: dict[str, Any]) -> bool:
        unnamed = keywords.get("solver") is None
        return (unnamed or self.override) and _is_our_kind(problem, keywords)

    def translated(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """Another solver's options go even where we have the same name, as the meanings differ."""
        unnamed = keywords.get("solver") is None
        known = options.KNOWN if unnamed else options.OF_CVXPY
        if unnamed and (foreign := [name for name in keywords if name not in known]):
            names = printable(", ".join(foreign))
            warn(f"FDRS took this solve by fm.as_default, and ignores {names}.")
        kept = {name: value for name, value in keywords.items() if name in known}
        return self.options | kept


def as_default(override: bool = False, **options: Any) -> Block:
    """A `with` block, or a decorator, in which each solve that names no solver goes to FDRS.

    With `override=True` so does each that names one, without that solver's options. `options` are
    FDRS's own, as defaults for those solves. A problem with `nlp` goes where it would have gone,
    and so does one with integers or `requires_grad`, unless that would raise. A block of the main
    thread holds for all threads, and any other for its own thread.
    """
    if not isinstance(override, bool | np.bool_):
        raise TypeError(
            f"override must be True or False, and is {override!r}. "
            "As a decorator, write @fm.as_default() with the parentheses."
        )
    _check(options)
    return Block(bool(override), options)


def _check(given: dict[str, Any]) -> None:
    options.require_known(given, options.OURS)
    Settings(**given)


def present_block() -> Block | None:
    """Libraries start threads of their own, which is why the main thread's blocks reach them."""
    blocks = _open and (_open.get(threading.current_thread()) or _open.get(threading.main_thread()))
    return blocks[-1] if blocks else None


def _is_our_kind(problem: cp.Problem, keywords: dict[str, Any]) -> bool:
    if any(keywords.get(name) for name in options.REFUSED):
        return False
    if keywords.get("requires_grad") and _is_for_diffcp(problem, keywords):
        return False
    if any(type(constraint) not in RULES for constraint in problem.constraints):
        return False
    try:
        has_integers(problem)
    except cp.SolverError:  # it is nested too deeply
        return False
    return True


def _is_for_diffcp(problem: cp.Problem, keywords: dict[str, Any]) -> bool:
    """Whether CVXPY itself would differentiate it, and not raise."""
    if cp.DIFFCP not in defines.INSTALLED_SOLVERS or keywords.get("qcp") or "smoothing" in keywords:
        return False
    is_named = keywords.get("solver") in (None, cp.SCS, cp.DIFFCP)
    return is_named and problem.is_dpp("dgp" if keywords.get("gp") else "dcp")


@with_room
def has_integers(problem: cp.Problem) -> bool:
    reading = Workspace.of(problem).reading
    sets = (type(constraint) is cp.FiniteSet for constraint in problem.constraints)
    return reading.has_integers and (any(map(is_marked, reading.variables)) or any(sets))
