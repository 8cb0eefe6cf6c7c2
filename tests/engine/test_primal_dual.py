"""The primal-dual route: its step is FDRS's, and its answers are Clarabel's."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import fft, ndimage

import fdrs_model as fm
from benchmarks.fields.inverse import deblurring
from fdrs_model.core import native
from fdrs_model.engine.equilibration import equilibrate
from fdrs_model.engine.primal_dual import passes
from fdrs_model.engine.primal_dual.parts import parts_of
from fdrs_model.engine.primal_dual.stage import FORWARD_RELAXATION, PrimalDual
from fdrs_model.engine.step import fdrs_step
from fdrs_model.planning import grids, routes
from fdrs_model.solving.workspace import Workspace

SIDE = 18
rng = np.random.default_rng(0)
TRUTH = np.kron(rng.random((3, 3)), np.ones((6, 6)))
NOISE = rng.standard_normal(TRUTH.shape)
KNOWN = rng.random(TRUTH.shape) < 0.5


@pytest.fixture
def small_is_wide(monkeypatch):
    monkeypatch.setattr(grids, "SMALLEST", 100)
    monkeypatch.setattr(grids, "NARROWEST", 4)
    monkeypatch.setattr(routes, "GRID_FINISH", 1e4)


def operator(forward, adjoint=None):
    return fm.operator(forward, adjoint or forward, shape=TRUTH.shape)


def blurred(X, mode="wrap"):
    def blur(image):
        return ndimage.gaussian_filter(image, 1.0, mode=mode)

    return operator(blur) @ X, blur(TRUTH)


def misfit(X, mode="wrap"):
    image, clean = blurred(X, mode)
    return image - clean - 0.02 * NOISE


def cosines(X):
    return operator(lambda x: fft.dctn(x, norm="ortho"), lambda c: fft.idctn(c, norm="ortho")) @ X


def edges(X, penalty=cp.abs):
    return cp.sum(penalty(X[1:] - X[:-1])) + cp.sum(penalty(X[:, 1:] - X[:, :-1]))


def counts(X):
    image, clean = blurred(X, "constant")
    return cp.sum(cp.kl_div(np.random.default_rng(1).poisson(3 * clean), image + 0.1))


def colour(X):
    others = [cp.Variable(X.shape) for _ in range(2)]
    fits = (cp.sum_squares(U - TRUTH**k - 0.1 * NOISE) for k, U in enumerate([X, *others], 1))
    return sum(fits) + 0.2 * cp.tv(X, *others), []


def volume(X):
    V = cp.reshape(X, (6, 6, 9), order="F")
    slices = V[1:, :-1, :-1], V[:-1, 1:, :-1], V[:-1, :-1, 1:]
    steps = cp.vstack([cp.vec(own - V[:-1, :-1, :-1], order="F") for own in slices])
    return cp.sum_squares(misfit(X, "constant")) + 0.02 * cp.sum(cp.norm(steps, axis=0)), []


def mask(X):
    image = operator(lambda x: KNOWN * x) @ X
    return cp.sum_squares(image - KNOWN * TRUTH) + 0.05 * cp.tv(X), []


MODELS = {
    "denoising": lambda X: (cp.sum_squares(X - TRUTH - 0.1 * NOISE) + 0.2 * cp.tv(X), []),
    "periodic": lambda X: (cp.sum_squares(misfit(X)) + 0.01 * cp.tv(X), [X >= 0.2, X <= 0.8]),
    "dark edges": lambda X: (cp.sum_squares(misfit(X, "constant")) + 0.01 * edges(X), [X >= 0]),
    "huber": lambda X: (
        cp.sum(cp.huber(misfit(X), 0.01)) + edges(X, lambda d: cp.huber(d, 0.01)),
        [],
    ),
    "absolute": lambda X: (cp.sum(cp.abs(misfit(X))) + 0.3 * cp.tv(X), []),
    "linear": lambda X: (cp.sum(cp.abs(X - TRUTH - 0.1 * NOISE)) + 0.7 * edges(X), []),
    "counts": lambda X: (counts(X) + 0.2 * cp.tv(X), [X >= 0]),
    "ball": lambda X: (cp.tv(X), [cp.norm(misfit(X), "fro") <= 0.02 * SIDE]),
    "inpainting": lambda X: (cp.tv(X), [cp.multiply(KNOWN, X) == KNOWN * TRUTH]),
    "orthogonal": lambda X: (cp.sum_squares(misfit(X)) + 0.01 * cp.sum(cp.abs(cosines(X))), []),
    "logistic": lambda X: (cp.sum(cp.logistic(-9 * misfit(X))) + cp.sum(X) + cp.tv(X), [X >= 0]),
    "slopes": lambda X: (cp.sum_squares(misfit(X)) + 0.01 * cp.tv(X), [X[1:] - X[:-1] <= 0.1]),
    "colour": colour,
    "volume": volume,
    "mask": mask,
}


def build(name):
    cost, constraints = MODELS[name](cp.Variable(TRUTH.shape, name="X"))
    return cp.Problem(cp.Minimize(cost), constraints)


def stage_of(problem):
    space = Workspace.of(problem)
    program = space.simplified(space.reading.model(), False).program
    start = program.at(np.zeros(program.size))
    return PrimalDual(program, equilibrate(program), parts_of(program), start)


def stages(problem):
    return problem.solver_stats.extra_stats.stage_iterations


@pytest.mark.parametrize("name", MODELS)
def test_against_clarabel(name, small_is_wide):
    ours, theirs = build(name), build(name)
    ours.solve(method="fdrs", polish=False, max_iters=4000)
    assert ours.status == "optimal" and "lifted" not in stages(ours)
    assert ours.value == pytest.approx(theirs.solve(cp.CLARABEL), rel=1e-5)
    assert all(np.max(row.violation()) < 1e-5 for row in ours.constraints)


class Embedded:
    """V = {(Bx, Cx)}, with CᵀC = 1/τ − BᵀσB, in coordinates where the metric is Euclidean."""

    def __init__(self, stage):
        (self.block,), self.smooth = stage.blocks, stage.program.smooth[0]
        self.roots, tau = np.sqrt(self.block.penalties), np.array(stage.steps)
        B = self.roots[:, None] * self.block.map.to_dense()
        values, vectors = np.linalg.eigh(np.diag(1 / tau) - B.T @ B)
        assert values.min() > -1e-12 * values.max()
        self.basis = np.vstack([B, np.sqrt(np.maximum(values, 0))[:, None] * vectors.T])
        self.coordinates = tau[:, None] * self.basis.T

    def project(self, z):
        return self.basis @ (self.coordinates @ z)

    def forward(self, x_h):
        term = self.smooth
        slope = term.function.gradient(term.argument(self.coordinates @ x_h))
        return self.coordinates.T @ term.map.adjoint(slope)

    def prox(self, v, step):
        own, function = v[: self.roots.size] / self.roots, self.block.terms[0].function
        return np.r_[self.roots * function.prox(own, step / self.roots**2), v[own.size :]]


def test_its_step_is_the_papers_in_another_metric():
    X = cp.Variable((5, 5))
    loss = cp.sum(cp.logistic(NOISE[:9, :5] @ X - TRUTH[:9, :5]))
    stage = stage_of(cp.Problem(cp.Minimize(fm.smooth(loss) + 0.3 * cp.tv(X))))
    embedded = Embedded(stage)
    z = embedded.basis @ stage.x
    for _ in range(9):
        stage.step()
        z = fdrs_step(embedded, z, 1.0).advanced(FORWARD_RELAXATION)
    duals = np.r_[embedded.block.duals / embedded.roots, np.zeros(X.size)]
    assert np.abs(z).max() > 0.1
    np.testing.assert_allclose(z, embedded.basis @ stage.x - duals, atol=1e-10)


def scattered(rng, penalty):
    A, x = sp.random_array((300, 200), density=0.04, rng=rng).tocsr(), cp.Variable(200)
    cost, constraints = penalty(A @ x - rng.random(300))
    return cp.Problem(cp.Minimize(cost + cp.sum_squares(x - 1)), constraints)


@pytest.mark.skipif(native is None, reason="the core is not built")
@pytest.mark.parametrize(
    "make",
    [
        *(lambda name=name: build(name) for name in MODELS),
        lambda: scattered(np.random.default_rng(0), lambda r: (cp.sum(cp.pos(r)), [])),
        lambda: scattered(np.random.default_rng(0), lambda r: (cp.sum_squares(r), [r[:9] == 0])),
        lambda: scattered(np.random.default_rng(0), lambda r: (0, [r >= 1])),
    ],
)
def test_the_cores_passes_take_the_same_steps(make, monkeypatch):
    compiled = stage_of(make())
    compiled.advance(9)
    monkeypatch.setattr(passes, "native", None)
    interpreted = stage_of(make())
    interpreted.advance(9)
    np.testing.assert_allclose(compiled.x, interpreted.x, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("periodic", "probing found a periodic convolution on 18 × 18"),
        ("orthogonal", "probing found orthogonal rows"),
        ("mask", "probing found a mask"),
    ],
)
def test_the_splitting_says_what_probing_found(name, words, small_is_wide):
    assert words in fm.split(build(name))._repr_html_()


def test_a_looser_tolerance_takes_fewer_iterations():
    loose, tight = (deblurring.build(np.random.default_rng(0), 0.4) for _ in range(2))
    loose.solve(method="fdrs", eps_rel=1e-3)
    tight.solve(method="fdrs")
    assert loose.solver_stats.num_iters < 0.6 * tight.solver_stats.num_iters


def test_a_second_solve_starts_from_the_first(small_is_wide):
    X, weight = cp.Variable(TRUTH.shape), cp.Parameter(nonneg=True, value=0.01)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit(X)) + weight * cp.tv(X)))
    problem.solve(method="fdrs")
    first, weight.value = problem.solver_stats.num_iters, 0.010001
    value = problem.solve(method="fdrs")
    assert problem.solver_stats.num_iters < first
    assert value == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_no_solution(status, small_is_wide):
    X = cp.Variable(TRUTH.shape)
    if status == "infeasible":
        problem = cp.Problem(cp.Minimize(cp.tv(X)), [blurred(X)[0] >= 2, X <= 1])
    else:
        problem = cp.Problem(cp.Minimize(cp.tv(X) - cp.sum(X)), [blurred(X)[0] >= 0])
    problem.solve(method="fdrs", max_iters=3000)
    assert problem.status == status


class Soft(fm.Smooth):
    """√(1 + x²), with no word on its curvature."""

    def value(self, x):
        return np.sqrt(1 + x**2).sum()

    def gradient(self, x):
        return x / np.sqrt(1 + x**2)


class Absolute(fm.Proximable):
    def value(self, x):
        return np.abs(x).sum()

    def prox(self, v, step):
        return v - np.clip(v, -step, step)


def test_users_own_atoms(small_is_wide):
    X = cp.Variable(TRUTH.shape)
    r, down = 10 * misfit(X), X[1:] - X[:-1]
    ours = cp.Problem(cp.Minimize(fm.atom(Soft(), r) + fm.atom(Absolute(), down) + cp.tv(X)))
    soft = cp.sum(cp.norm(cp.vstack([np.ones(X.size), cp.vec(r, order="F")]), axis=0))
    theirs = cp.Problem(cp.Minimize(soft + cp.sum(cp.abs(down)) + cp.tv(X)))
    value = ours.solve(method="fdrs", max_iters=4000)
    assert ours.status == "optimal" and set(stages(ours)) == {"primal-dual"}
    assert value == pytest.approx(theirs.solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize(
    ("shape", "is_wide"), [((60, 60), True), ((30, 30), False), ((4, 2000), False)]
)
def test_only_a_wide_grid_goes_unfactorized(shape, is_wide):
    X = cp.Variable(shape)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - 1) + cp.tv(X)))
    assert grids.is_too_wide(stage_of(problem).program) == is_wide
