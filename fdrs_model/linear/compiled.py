"""Compilation of sequential kernels, put off until one is first called."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any


def compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Run `kernel` through Numba, which costs too much to import for models that need none."""

    @cache
    def machine_code() -> Callable[..., Any]:
        import numba

        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy")(kernel)
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            return numba.njit(nogil=True, error_model="numpy")(kernel)

    @wraps(kernel)
    def call(*args: Any) -> Any:
        return machine_code()(*args)

    return call
