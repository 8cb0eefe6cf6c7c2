"""Memory that the temporaries of a large solve can reuse."""

from contextlib import suppress
from functools import cache

import numpy as np

LARGEST_REUSED = 31 * 2**20  # bytes, just below the most that glibc takes from its heap


@cache
def reuse_freed_memory() -> None:
    """glibc gives large arrays back to the system, so each temporary pays for its pages again,
    often more than for its arithmetic. It stops once a larger block has been freed, as here."""
    with suppress(MemoryError):
        np.empty(LARGEST_REUSED, np.uint8)
