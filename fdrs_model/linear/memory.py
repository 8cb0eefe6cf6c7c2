"""How much memory the process may use, and what a solve may take of it.

Plans depend on the limits alone, never on what is in use, so that a solve repeats exactly.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import numpy as np
from scipy.linalg import lapack

if sys.platform != "win32":
    import resource

BYTES_PER_ENTRY = 16  # a value and its index
MEMORY_SHARE = 0.25  # of the limit, for one factor: the data and the iterates need the rest
TRIFLE = 1e6  # bytes that are not worth asking for
BLAS_BUFFERS = 7e7  # bytes, of NumPy's OpenBLAS and SciPy's together
UNKNOWN_MACHINE = 8e9  # bytes, where the system does not say
PROCESS = Path("/proc/self")
LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}  # by file system


class DoesNotFit(MemoryError):
    """`what` needs about `needed` bytes, which the process cannot have."""

    def __init__(self, needed: float, what: str) -> None:
        super().__init__(needed, what)
        self.needed, self.what, self.limit = needed, what, memory_limit()

    def __str__(self) -> str:
        return (
            f"{self.what} needs about {_in_words(self.needed)} of memory, which is more than is "
            f"free of the {_in_words(self.limit)} that this process may use. Give it more memory, "
            "or make the model smaller."
        )


def memory_limit() -> float:
    """In bytes. A process may change its own limits at any time, so those are not kept."""
    limit = _machine_limit()
    if sys.platform != "win32":
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if 0 < (own := resource.getrlimit(kind)[0]) < limit:
                limit = own
    return limit


def memory_budget() -> float:
    """The bytes that one factorization may take."""
    return MEMORY_SHARE * memory_limit()


def most_entries() -> float:
    """Of one sparse factor."""
    return memory_budget() / BYTES_PER_ENTRY


def require(needed: float, what: str) -> None:
    """Raise unless that many bytes can be had now. It goes before work that would end the
    process if they could not: some libraries crash, and a control group kills."""
    if needed <= TRIFLE:
        return
    if needed <= memory_limit():
        with suppress(MemoryError):
            np.empty(int(needed), np.uint8)  # untouched, so it takes addresses but no pages
            return
    raise DoesNotFit(needed, what)


@cache
def reserve_blas_buffers() -> None:
    """OpenBLAS takes its buffer at its first use, and ends the process if there is no room then."""
    with suppress(MemoryError):
        require(BLAS_BUFFERS, "BLAS")
        np.linalg.cholesky(np.eye(1))
        lapack.dpotrf(np.eye(1))


@cache
def _machine_limit() -> float:
    return min([_physical_memory(), *_control_group_limits()])


def _physical_memory() -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own length, then the totals of physical memory at 1 and addresses at 5
        status = (ctypes.c_uint64 * 8)(64)
        known = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return float(min(status[1], status[5])) if known else UNKNOWN_MACHINE
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
    except (OSError, ValueError):
        return UNKNOWN_MACHINE
    return float(os.sysconf("SC_PAGE_SIZE") * pages) if pages > 0 else UNKNOWN_MACHINE


def _control_group_limits() -> Iterator[float]:
    """Those of the process's own group and of each above it, in both versions."""
    groups = {}
    for line in _lines(PROCESS / "cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(PROCESS / "mountinfo"):
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) not in groups:
            continue
        root, folder = mount.split()[3:5]  # a container sees only the tree below its own group
        group = groups[kind]
        own = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for level in (own, *own.parents):
            yield from map(
                float, filter(str.isdigit, _lines(Path(folder, level, LIMIT_FILES[kind])))
            )


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
