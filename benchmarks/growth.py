"""How time and memory grow with the data, and what a new process pays."""

import os
import subprocess
import sys
import time

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.models import MODELS, design, sized, sparse_truth


def sparse_lasso(rng, size):
    m, n, entries = sized(size, 20_000, 50_000, 10**6)
    cells = rng.integers(0, m, entries), rng.integers(0, n, entries)
    A = sp.csr_array((rng.standard_normal(entries), cells), (m, n))
    b = A @ sparse_truth(rng, n, 0.01) + 0.1 * rng.standard_normal(m)
    x = cp.Variable(n)
    weight = 0.02 * np.abs(A.T @ b).max()
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))


def tall_quantile_fit(rng, size):
    (m,) = sized(size, 10_000)
    A = design(rng, m, 100)
    x = cp.Variable(100)
    r = A @ rng.standard_normal(100) + rng.standard_t(3, m) - A @ x
    return cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.9 * r, -0.1 * r))))


# The size factor that multiplies each model's data by about ten, and by how much exactly.
LARGER = [
    (MODELS["lasso"], 10**0.5, 10),
    (MODELS["logistic_l1"], 10, 10),
    (tall_quantile_fit, 10, 10),
    (MODELS["tv_signal"], 10, 10),
    (sparse_lasso, 10, 10),  # 10⁷ nonzeros
    (MODELS["tv_image"], 4, 16),  # 1024 × 1024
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
