"""The benchmark models, small and at other seeds, against Clarabel."""

import numpy as np
import pytest

from benchmarks.registry import select
from tests.support import agree

CLASSIC = [model.build for model in select("classic")]
EVERY = CLASSIC + [model.build for model in select("varied")]


@pytest.mark.parametrize("model", EVERY)
@pytest.mark.parametrize(("seed", "size"), [(1, 0.03), (2, 0.08)])
def test_default_options(model, seed, size):
    problem = agree(lambda: model(np.random.default_rng(seed), size))
    assert problem.solver_stats.num_iters <= 1500


@pytest.mark.parametrize("model", CLASSIC)
def test_nine_digits_are_within_reach(model):
    agree(lambda: model(np.random.default_rng(3), 0.04), rel=1e-6, eps_abs=1e-9, eps_rel=1e-9)


@pytest.mark.parametrize("model", CLASSIC)
def test_without_the_polish(model):
    problem = agree(lambda: model(np.random.default_rng(4), 0.04), polish=False)
    assert "polish" not in problem.solver_stats.extra_stats.stage_iterations
