"""What holds for as long as one solve runs."""

from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar, copy_context
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fdrs_model.canon.expressions.contents import too_deep
from fdrs_model.linear import forks
from fdrs_model.linear.heap import reuse_freed_memory
from fdrs_model.linear.threads import blas_threads
from fdrs_model.solving.interpreter import full_collections, recursion

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_solve: ContextVar[ExitStack | None] = ContextVar("solve", default=None)


class room_to_read:
    """Deep recursion, and no warnings from the infinities that bounds and domains bring.

    Ctrl-C can keep any `with` from its exit, so in the user's process we go by `with_room`.
    """

    def __enter__(self) -> None:
        reuse_freed_memory()
        forks.begin(self)
        recursion.begin(self)
        full_collections.begin(self)
        blas_threads.begin(self)
        self._quiet = np.errstate(all="ignore")
        self._quiet.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        forks.give_way()
        self.restore_process()
        self._quiet.__exit__(None, None, None)
        # The survey meets a shared expression once, maybe by a short way.
        if isinstance(error, RecursionError):
            raise too_deep() from None

    def restore_process(self) -> None:
        blas_threads.end(self)
        full_collections.end(self)
        recursion.end(self)
        forks.end(self)


def with_room(work: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """The work in `room_to_read`, leaving nothing behind at whatever moment it is interrupted."""

    @wraps(work)
    def guarded(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        room = room_to_read()

        def inside() -> Returned:
            with room:
                return work(*args, **keywords)

        try:
            # NumPy's error state, the deadline and the present solve all go with the copy.
            return copy_context().run(inside)
        finally:
            room.restore_process()  # again, as the first may have been the one cut short

    return guarded


class holding(ExitStack):
    """Whatever is put on `present_solve` is released when this ends, however it ends."""

    def __enter__(self) -> "holding":
        self._token = _solve.set(self)
        return self

    def __exit__(self, *error: Any) -> None:
        try:
            super().__exit__(*error)
        finally:
            _solve.reset(self._token)


def present_solve() -> ExitStack | None:
    return _solve.get()
