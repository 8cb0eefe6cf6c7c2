"""Compilation of sequential kernels, put off until one has enough work to repay it."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any

Kernel = Callable[..., Any]


def compiled(after: int = 0, reorder: bool = False) -> Callable[[Kernel], Kernel]:
    """Run a kernel through Numba, which costs too much to import for models that need none.

    Python runs it until its first arguments have had `after` entries in all. It takes only arrays,
    and only indexes them: Python gets memory views, which it indexes far more quickly.
    With `reorder`, sums may be taken in any order.
    """

    def decorate(kernel: Kernel) -> Kernel:
        entries = 0

        @cache
        def machine_code() -> Kernel:
            import numba

            options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
            options["fastmath"] = {"reassoc", "contract"} if reorder else False
            try:
                return numba.njit(cache=True, **options)(kernel)
            except RuntimeError:  # neither the install nor the user's cache folder is writable
                return numba.njit(**options)(kernel)

        @wraps(kernel)
        def call(*args: Any) -> Any:
            nonlocal entries
            entries += len(args[0])
            if entries < after:
                with suppress(ZeroDivisionError):  # where the machine code gives an infinity
                    return kernel(*(array.data for array in args))
            return machine_code()(*args)

        return call

    return decorate
