"""A few dense rows, dense columns or one large cone beside a band are a border, never a clique."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.core import native
from fdrs_model.engine.compiled.costs import Counts
from fdrs_model.engine.compiled.engine import CompiledEngine
from fdrs_model.solving.workspace import Workspace
from tests.support import agree

RNG = np.random.default_rng(0)


def bands(size, width=5):
    diagonals = [np.linspace(0.1, 1 + k, size - k) for k in range(width)]
    one = sp.diags_array(diagonals, offsets=range(width))
    return sp.csr_array(sp.vstack([one, one.T, sp.csr_array(one.power(2))[::-1]]))


def packed(x):
    return bands(x.size) @ x <= 1


FORMS = {
    "a budget": lambda x: [packed(x), cp.sum(x) <= x.size / 50],
    "dense rows": lambda x: [packed(x), RNG.random((12, x.size)) @ x <= x.size / 100],
    "half full rows": lambda x: [packed(x), sp.random(12, x.size, 0.2, rng=0) @ x <= 1],
    "dense columns": lambda x: [
        bands(x.size) @ x + RNG.random((3 * x.size, 30)) @ x[:30] <= 1,
    ],
    "a wide band in no order": lambda x: [bands(x.size, 30)[:, RNG.permutation(x.size)] @ x <= 1],
    "a ball": lambda x: [packed(x), cp.norm(x) <= 1],
    "a ball of differences": lambda x: [packed(x), cp.sum_squares(cp.diff(x)) <= 1],
    "a cone of dense rows": lambda x: [packed(x), cp.norm(RNG.random((4, x.size)) @ x) <= 1],
    "the largest entries": lambda x: [packed(x), cp.sum_largest(x, 10) <= 1],
}


def model(rows, size):
    x = cp.Variable(size, nonneg=True)
    return cp.Problem(cp.Maximize(np.linspace(1, 2, size) @ x), rows(x))


def engine_of(problem, analyses=None):
    workspace = Workspace.of(problem)
    return CompiledEngine(
        workspace.simplified(workspace.reading.model(), False).program, None, analyses
    )


def both_systems(engine):
    start = engine.program.at(np.zeros(engine.program.size))
    return engine.counts, Counts(*native.Interior(engine.core, start, 1.0).counts())


@pytest.mark.parametrize("name", FORMS)
def test_the_factor_is_about_as_large_as_the_data(name, compiled):
    for counts in both_systems(engine_of(model(FORMS[name], 2000))):
        assert counts.fits and counts.filled < 4 * (counts.scattered + counts.blocked)


def test_a_width_whose_square_is_no_int(compiled):
    counts = engine_of(model(FORMS["a budget"], 70_000)).counts
    assert counts.fits and counts.filled < 4 * counts.scattered


def test_scattered_rows_that_do_fill_the_gram_matrix_are_no_nodes(compiled):
    rows = sp.random(2000, 400, 0.03, rng=0)
    assert engine_of(model(lambda x: [rows @ x <= 1], 400)).counts.filled < 0.52 * 400**2


@pytest.mark.parametrize(
    "rows",
    [
        sp.random(4000, 1000, 0.02, rng=0),
        sp.vstack([bands(1000), sp.random(150, 1000, 0.2, rng=0)]),
    ],
    ids=["a clique", "the fill of a border"],
)
def test_what_passes_the_budget_is_not_allocated(rows, compiled):
    engine = engine_of(model(lambda x: [rows @ x <= 1], 1000), native.Analyses(80_000))
    assert not engine.counts.fits
    with pytest.raises(MemoryError):
        native.Lifted(engine.core, engine.program.at(np.zeros(1000)), 0.0, 5, 1).advance(1)


@pytest.mark.parametrize("name", ["a budget", "half full rows", "a ball"])
def test_the_answers_agree_with_clarabel(name, either_engine):
    agree(lambda: model(FORMS[name], 400))
