"""Long arrays with equal entries are held as one number, which must change no answer."""

import sys
import tracemalloc

import numpy as np
import pytest

from benchmarks.registry import MODELS, select
from fdrs_model.linear.arrays import LONG
from tests.support import agree


@pytest.mark.parametrize("model", select("classic"), ids=lambda model: model.name)
def test_every_array_may_be_broadcast(model, monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith("fdrs_model") and vars(module).get("LONG") is LONG:
            monkeypatch.setattr(module, "LONG", 2)
    agree(lambda: model.build(np.random.default_rng(1), 0.03))


def test_an_image_model_keeps_no_slices_or_copies_of_its_bounds():
    problem = MODELS["deblurring"].build(np.random.default_rng(0), 0.75)
    tracemalloc.start()
    with pytest.warns(UserWarning, match="max_iters"):
        problem.solve(method="fdrs", max_iters=1)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 50 * problem.variables()[0].value.nbytes
