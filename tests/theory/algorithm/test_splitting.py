"""The plain iteration against Algorithm 1 as printed, and against the methods it generalizes."""

from itertools import count, islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space

from fdrs_model.functions.interface import Proximable, Smooth
from fdrs_model.theory.algorithm.curvature import largest_eigenvalue
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.subspaces.subspace import Subspace
from tests.theory.problems import (
    KINDS,
    SIZE,
    Cube,
    ElasticNet,
    Quadratic,
    Softplus,
    problem,
    random_quadratic,
)

rng = np.random.default_rng(0)
A, START = rng.standard_normal((3, SIZE)), 3 * rng.standard_normal(SIZE)
P = null_space(A) @ null_space(A).T
F, G = ElasticNet(0.5), random_quadratic(rng)
RELAXATIONS = rng.uniform(0.2, 1.4, 30)


def close(actual, expected):
    assert_allclose(actual, expected, atol=1e-11)


def test_it_is_the_printed_operator_with_an_affine_v_shifted():
    shift = np.linalg.pinv(A) @ np.ones(3)
    splitting = PlainSplitting(F, G, Subspace.where(A, 1.0))
    step, z = splitting.beta_v, START - shift
    states = list(splitting.iterate(step, RELAXATIONS, START))
    for state, relaxation in zip(states, RELAXATIONS, strict=True):
        close(state.z, z + shift)
        forward = z - step * P @ G.gradient(P @ z + shift)
        mirrored = 2 * P @ forward - forward
        twice = 2 * (F.prox(mirrored + shift, step) - shift) - mirrored
        z = (1 - relaxation) * z + relaxation * (forward + twice) / 2
        close(state.z_next, z + shift)
    assert_array_equal(states[0].z, START)


def test_identities_and_subgradients():
    for state in islice(PlainSplitting(F, G, A).iterate(start=START), 20):
        close(P @ state.subgradient_v, 0)
        close(state.gradient, P @ G.gradient(state.x_h))
        close(
            state.residual,
            -state.step * (state.subgradient_v + state.gradient + state.subgradient_f),
        )
        close(state.z_next, state.x_f + state.step * state.subgradient_v)
        close(state.subgradient_f @ state.x_f, F.value(state.x_f))
        assert np.abs(state.subgradient_f).max() <= F.weight + 1e-12
        close(state.fixed_point_residual, np.sum((state.z_next - state.z) ** 2))


def test_ergodic_and_best_iterates():
    splitting = PlainSplitting(ElasticNet(5.0), G, Subspace.where(A, 1.0))
    states = list(splitting.iterate(relaxation=RELAXATIONS, start=START))
    values = [splitting.f.value(state.x_h) + G.value(state.x_h) for state in states]
    assert np.diff(values).max() > 0
    for k, state in enumerate(states, 1):
        close(state.ergodic_x_h, np.average([s.x_h for s in states[:k]], 0, RELAXATIONS[:k]))
        close(state.ergodic_x_f, np.average([s.x_f for s in states[:k]], 0, RELAXATIONS[:k]))
        close(state.best_objective, min(values[:k]))
        close(state.best_x_h, states[np.argmin(values[:k])].x_h)


def test_primal_dual_form():
    first, *states = islice(PlainSplitting(F, G, A).iterate(start=START), 30)
    x, y, step = first.x_f, first.dual, first.step
    for state in states:
        y, last = (np.eye(SIZE) - P) @ (y - x / step), y
        x = F.prox(x - step * P @ G.gradient(P @ x) + step * (2 * y - last), step)
        close(state.x_f, x)
        close(state.dual, y)


def test_douglas_rachford():
    splitting, z = PlainSplitting(F, None, A), START
    assert splitting.special_case == "Douglas-Rachford"
    for state in islice(splitting.iterate(7.0, 1.9, START), 30):
        close(state.z, z)
        z = z + 1.9 * (F.prox(2 * P @ z - z, 7.0) - P @ z)


def test_forward_backward():
    splitting, x, step = PlainSplitting(F, G), START, 1.5 / G.lipschitz
    assert splitting.special_case == "forward-backward"
    for state in islice(splitting.iterate(step, start=START), 30):
        close(state.z, x)
        x = F.prox(x - step * G.gradient(x), step)


def test_projected_gradient():
    splitting, x, step = PlainSplitting(None, G, A), P @ START, 1.5 / G.lipschitz
    assert splitting.special_case == "projected gradient"
    for state in islice(splitting.iterate(step, start=START), 30):
        close(state.x_h, x)
        x = P @ (x - step * G.gradient(x))


def test_generalized_forward_backward():
    parts = [F, Cube(), ElasticNet(0.1, 2.0)]

    class Each(Proximable):
        def value(self, x):
            return sum(f.value(row) for f, row in zip(parts, x, strict=True))

        def prox(self, v, step):
            return np.array([f.prox(row, step) for f, row in zip(parts, v, strict=True)])

    class OfMean(Smooth):
        lipschitz = G.lipschitz / 3

        def value(self, x):
            return G.value(x.mean(axis=0))

        def gradient(self, x):
            return np.tile(G.gradient(x.mean(axis=0)) / 3, (3, 1))

    splitting = PlainSplitting(Each(), OfMean(), Subspace.consensus(3, SIZE))
    assert splitting.special_case == "generalized forward-backward"
    step, z = 1 / G.lipschitz, np.outer([1, -1, 2], START)
    for state in islice(splitting.iterate(3 * step, start=z), 30):
        close(state.z, z)
        x = z.mean(axis=0)
        for f, own in zip(parts, z, strict=True):
            own += f.prox(2 * x - own - step * G.gradient(x), 3 * step) - x


def test_beta_and_beta_v():
    splitting = PlainSplitting(F, G, A)
    assert splitting.special_case is None
    assert_allclose(1 / splitting.beta, np.linalg.eigvalsh(G.Q)[-1])
    assert_allclose(1 / splitting.beta_v, np.linalg.eigvalsh(P @ G.Q @ P)[-1], rtol=1e-10)
    assert splitting.beta_v > splitting.beta
    curved = PlainSplitting(F, Softplus(A), A[:1])
    assert curved.beta_v == curved.beta
    assert PlainSplitting(F, None, A).beta == np.inf
    assert PlainSplitting(F, Quadratic(A.T @ A, START), A).beta_v == np.inf


def test_lanczos_errs_on_the_safe_side_of_a_continuous_spectrum():
    spectrum = np.sin(np.linspace(0, np.pi / 2, 20_000)) ** 2
    assert 1 <= largest_eigenvalue(lambda d: spectrum * d, spectrum.size) < 1.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"step": s}, r"step .* \(0, 2\)") for s in (0, -1, 2, np.nan, np.inf, "1", True)],
        *[
            ({"step": 1, "relaxation": r}, r"relaxation .* \(0, 1.5\)")
            for r in (0, 1.5, None, "1", [1, 1, 1.6], np.array([1, np.nan]), iter([2]))
        ],
        ({"relaxation": 2}, r"relaxation .* \(0, 2\)"),
        ({"relaxation": []}, "relaxation is empty"),
        ({"start": np.zeros(3)}, "start must have 8"),
        ({"start": np.full(SIZE, np.nan)}, "start must be"),
    ],
)
def test_options_are_checked_before_the_first_state(options, message):
    with pytest.raises(ValueError, match=message):
        PlainSplitting(F, Quadratic(np.eye(SIZE), START), A).iterate(**options)


def test_a_lazy_relaxation_is_checked_as_it_comes():
    states = PlainSplitting(F, G, A).iterate(relaxation=(0.5 * k for k in count(1)))
    assert [state.relaxation for state in islice(states, 2)] == [0.5, 1.0]
    with pytest.raises(ValueError, match="relaxation"):
        next(states)


def test_the_default_step_makes_room_for_the_relaxation():
    splitting = PlainSplitting(F, G, A)
    assert next(splitting.iterate(relaxation=1.9)).step < 0.2 * splitting.beta_v


def test_functions_that_work_in_place_leave_the_states_alone():
    class InPlace(Cube):
        out = np.empty(SIZE)

        def prox(self, v, step):
            self.out[:] = np.clip(v, -1, 1, out=v)
            return self.out

    runs = [list(PlainSplitting(f, G).iterate(None, [1] * 5, START)) for f in (InPlace(), Cube())]
    for state, expected in zip(*runs, strict=True):
        close(
            [state.z, state.x_f, state.subgradient_f],
            [expected.z, expected.x_f, expected.subgradient_f],
        )


def test_mistakes_in_the_parts_are_named():
    class Column(Cube):
        def prox(self, v, step):
            return v[:, None]

    with pytest.raises(TypeError, match="f must be a Proximable"):
        PlainSplitting(Softplus(A), F)
    with pytest.raises(ValueError, match="start is needed"):
        PlainSplitting(F).iterate()
    with pytest.raises(ValueError, match="f.prox must return"):
        PlainSplitting(Column(), G).solve()


@pytest.mark.parametrize("kind", KINDS)
def test_solve_agrees_with_clarabel(kind):
    case = problem(kind)
    solution = case.splitting.solve()
    assert solution.status == "optimal" and "stationarity" in str(solution)
    assert_allclose(solution.value, case.value, rtol=1e-5)
    assert_allclose(solution.x, case.x, atol=2e-3)


@pytest.mark.parametrize("scale", [1e-5, 1.0, 1e5])
def test_backtracking_without_a_lipschitz_constant(scale):
    case = problem("logistic")

    class Unknown(Smooth):
        def value(self, x):
            return scale * case.splitting.g.value(x)

        def gradient(self, x):
            return scale * case.splitting.g.gradient(x)

    splitting = PlainSplitting(ElasticNet(0.3 * scale), Unknown(), case.splitting.V)
    solution = splitting.solve(eps_abs=0, max_iters=2000)
    assert solution.status == "optimal"
    assert_allclose(solution.value, scale * case.value, rtol=1e-5)
    with pytest.raises(ValueError, match="step is needed"):
        splitting.iterate()
    assert next(splitting.iterate(step=0.1)).step == 0.1


def test_backtracking_survives_an_overflow():
    class Cosh(Smooth):
        def value(self, x):
            return np.cosh(x).sum()

        def gradient(self, x):
            return np.sinh(x)

    solution = PlainSplitting(None, Cosh(), Subspace.where([1, 1], 2)).solve(start=[15, -13])
    assert solution.status == "optimal"
    assert_allclose(solution.x, [1, 1], atol=1e-6)


@pytest.mark.parametrize("step", [1e-9, 1e-30])
def test_a_small_residual_from_a_small_step_is_not_optimal(step):
    splitting = PlainSplitting(F)
    assert next(splitting.iterate(step, start=START)).normalized_residual < 1e-8
    assert splitting.solve(step, start=START, max_iters=50).status == "user_limit"


def test_problems_without_a_solution_are_not_optimal():
    empty = PlainSplitting(F, None, Subspace.where([[1, 1], [1, 1]], [0, 1]))
    assert empty.solve().status == "infeasible"
    with pytest.raises(ValueError, match="V is empty"):
        empty.iterate()
    apart = PlainSplitting(Cube(), None, Subspace.where([1, 1], 3))
    unbounded = PlainSplitting(None, Quadratic(np.zeros((2, 2)), np.ones(2)))
    assert (
        apart.solve(max_iters=500).status == unbounded.solve(max_iters=500).status == "user_limit"
    )
