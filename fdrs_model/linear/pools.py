"""The process's BLAS thread pools, each of which can be held to one thread and released."""

import threading
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  # loads the library that we look for
import threadpoolctl

OPENBLAS_SETTERS = [
    f"{prefix}openblas_set_num_threads{suffix}"
    for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64"))
]


def _setter(controller: Any) -> Callable[[int], Any]:
    """threadpoolctl gives OpenBLAS's shared pool to the first thread that sizes it, and ignores
    all others from then on. We leave that right to the user, and call the library itself."""
    if controller.internal_api == "openblas" and controller.threading_layer != "openmp":
        for name in OPENBLAS_SETTERS:
            if hasattr(controller.dynlib, name):
                return getattr(controller.dynlib, name)
    return controller.set_num_threads


class Pool:
    """An interrupt may come between any two lines, so the debt is on record while it is owed."""

    def __init__(self, controller: Any) -> None:
        self._controller, self._resize = controller, _setter(controller)
        self._owed: tuple[int, threading.Thread | None] | None = None  # a size, and its limiter

    def _limiter(self) -> threading.Thread | None:
        """The thread in which a `threadpool_limits` is in force, where threadpoolctl tells."""
        shared = getattr(self._controller, "_SHARED_STATE", None)
        thread = getattr(shared, "controlling_thread", None)
        return thread if thread is not None and thread.is_alive() else None

    def hold(self) -> None:
        if (size := self._controller.num_threads or 1) > 1:
            limiter = self._limiter()
            if limiter in (None, threading.current_thread()):
                self._owed = size, limiter
                self._resize(1)

    def release(self) -> None:
        """A limit that was set meanwhile stands. It took our one thread for the size to go back
        to, so the debt waits for a solve that ends after it."""
        if self._owed is not None and self._limiter() in (None, self._owed[1]):
            if self._controller.num_threads == 1:
                self._resize(self._owed[0])
            self._owed = None


def find_pools() -> tuple[list[Pool], list[Pool]]:
    """NumPy's and SciPy's. Where NumPy ships none, it may be using any."""
    found = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    of_numpy, of_scipy = (
        [Pool(one) for one in found if Path(one.filepath).parent.name.startswith(package)]
        for package in ("numpy", "scipy")
    )
    return (of_numpy, of_scipy) if of_numpy else ([Pool(one) for one in found], [])
