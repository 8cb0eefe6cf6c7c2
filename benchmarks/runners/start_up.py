"""What a new process pays to import and solve once."""

import os
import subprocess
import sys
import time

import numpy as np

from benchmarks.data.generated import sized
from benchmarks.model import Model
from benchmarks.options import Options
from benchmarks.registry import Groups
from benchmarks.tables import Table

PENALTIES = [
    ("lasso", "cp.norm1(x)", 20),
    ("total variation", "cp.tv(x)", 20),
    ("total variation", "cp.tv(x)", 60_000),
]
SCRIPT = """
import cvxpy as cp, numpy as np
{imports}
x = cp.Variable({size})
b = np.sin(np.arange({size}))
cp.Problem(cp.Minimize(cp.sum_squares(x - b) + {penalty})).solve({options})
"""


def new_process(penalty: str, size: int) -> tuple[float, float]:
    """Seconds to start Python, import and solve, by FDRS and by a built-in: the least of five."""
    ours = SCRIPT.format(
        imports="import fdrs_model", penalty=penalty, size=size, options="method='fdrs'"
    )
    theirs = SCRIPT.format(imports="", penalty=penalty, size=size, options="")
    times = [(_seconds(ours), _seconds(theirs)) for _ in range(5)]
    return tuple(np.min(times, axis=0).tolist())


def _seconds(script: str) -> float:
    # The peers have their bytecode from pip; an editable install must be let write its own.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)
    return time.perf_counter() - start


def takes(model: Model) -> bool:
    """A script that imported the registry would time that too."""
    return False


def run(groups: Groups, options: Options) -> None:
    table = Table("new process", "FDRS s", "built-in s", "more s")
    for name, penalty, entries in PENALTIES:
        (size,) = sized(options.size, entries)
        ours, theirs = new_process(penalty, size)
        table.row(f"{name}, {size:,} entries", ours, theirs, ours - theirs)
