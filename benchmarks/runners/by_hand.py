"""FDRS beside a dozen lines of NumPy that were tuned for one model, and that prove nothing."""

import time
from itertools import islice

import numpy as np

from benchmarks.fields.inverse import RESTORATIONS, Restoration
from benchmarks.measuring import measure
from benchmarks.model import Model
from benchmarks.options import Options
from benchmarks.registry import Groups, members
from benchmarks.tables import Table

NEAR = 1e-5  # the loop stops, with no test, once its objective is this near to the optimum
EVERY, MOST = 10, 10_000  # iterations
# The loop's two steps. Neither gains by being doubled or halved.
STEPS = {
    "denoising": (1.0, 16.0),
    "deblurring": (0.03, 0.25),
    "shaken_camera": (0.12, 1.0),
    "dim_light": (15.0, 250.0),
    "few_views": (120.0, 500.0),
}


def iterations(case: Restoration, steps: tuple[float, float], optimum: float) -> int:
    tested = enumerate(islice(case.loop(*steps), EVERY - 1, MOST, EVERY), 1)
    return next((EVERY * k for k, X in tested if case.value(X) <= optimum * (1 + NEAR)), MOST)


def takes(model: Model) -> bool:
    return model.name in STEPS


def run(groups: Groups, options: Options) -> None:
    runs = {model.name: measure(model, "FDRS", options.size) for model in members(groups)}
    table, ratios = Table("model", "FDRS s", "loop s", "its iterations", "speed-up"), []
    for name, ours in runs.items():
        case = RESTORATIONS[name](np.random.default_rng(0), options.size)
        count, start = iterations(case, STEPS[name], ours.value), time.perf_counter()
        next(islice(case.loop(*STEPS[name]), count - 1, None))
        seconds = time.perf_counter() - start
        ratios.append(seconds / ours.seconds if ours.feasible else 0.0)
        table.row(name, ours.seconds, seconds, count, ratios[-1])
    table.geometric_mean("speed-up", ratios)
