"""Each way of solving the Newton system finishes the same models."""

import cvxpy as cp
import numpy as np
import pytest

from fdrs_model.engine.interior.systems.by_projector import ByProjector
from fdrs_model.engine.interior.systems.iterative import Iterative
from fdrs_model.engine.interior.systems.newton import Newton
from fdrs_model.engine.interior.systems.over_columns import OverColumns
from fdrs_model.engine.interior.systems.over_rows import OverRows
from tests.support import agree, solver_of, stages


def grouped_fit():
    rng, x = np.random.default_rng(0), cp.Variable(24)
    A, B = rng.standard_normal((2, 30, 24))
    pairs = cp.sum(cp.norm(cp.reshape(A @ x - 1, (3, 10), order="F"), axis=0))
    rows = [cp.norm(x) <= 1, cp.sum(x) == 1, cp.ExpCone(x[:2], x[2:4] + 1, x[4:6] + 1)]
    return cp.Problem(cp.Minimize(pairs + cp.log_sum_exp(B @ x) + cp.norm1(x)), rows)


def least_eigenvalue():
    rng, x = np.random.default_rng(0), cp.Variable(6)
    terms = rng.standard_normal((7, 5, 5))
    terms += terms.mT
    matrix = terms[6] + sum(x[k] * terms[k] for k in range(6))
    return cp.Problem(cp.Minimize(cp.lambda_max(matrix) + cp.sum_squares(x)))


BACKENDS = {
    "columns": lambda newton, system, groups: OverColumns(
        system, groups, np.flatnonzero(newton._layout.pinned()[newton._rest])
    ),
    "projector": lambda newton, system, groups: ByProjector(system, groups, newton._choose),
    "iterative": lambda newton, system, groups: Iterative(system, groups),
}


@pytest.mark.parametrize("backend", BACKENDS.values(), ids=BACKENDS)
@pytest.mark.parametrize("build", [grouped_fit, least_eigenvalue])
def test_a_backend_takes_the_usual_steps(build, backend, finish_at_once, in_numpy, monkeypatch):
    monkeypatch.setattr(Newton, "_cheapest", lambda self: backend(self, *self._parts()))
    assert 0 < stages(agree(build))["polish"] <= 30


def test_a_large_semidefinite_variable_is_solved_over_its_few_rows(finish_at_once):
    def build():
        gain, X = (
            np.random.default_rng(0).standard_normal((40, 40)),
            cp.Variable((40, 40), PSD=True),
        )
        return cp.Problem(cp.Maximize(cp.sum(cp.multiply(gain, X))), [cp.diag(X) == 1])

    problem = agree(build)
    assert isinstance(solver_of(problem).engines.general.newton_methods.newton.backend, OverRows)
    assert stages(problem)["polish"] <= 20


def test_small_semidefinite_variables_are_eliminated_beside_a_large_one(finish_at_once):
    rng = np.random.default_rng(0)
    gain, X, Y = rng.normal(size=(70, 70)), *(cp.Variable((n, n), PSD=True) for n in (70, 2))
    rows = [cp.diag(X) == 1, cp.diag(Y) == 1]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(gain, X)) + Y[0, 1]), rows)
    problem.solve(method="fdrs")
    assert isinstance(solver_of(problem).engines.general.newton_methods.newton.backend, OverRows)
    prices = rows[0].dual_value  # by duality
    assert np.linalg.eigvalsh(np.diag(prices) - (gain + gain.T) / 2).min() >= -1e-4
    assert problem.value == pytest.approx(prices.sum() + 1, rel=1e-4)
