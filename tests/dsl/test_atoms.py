"""A user's own functions: as atoms, against CVXPY's spelling of the same, and their checks."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import expit

import fdrs_model as fm

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 6)), RNG.standard_normal(30)
WEIGHTS = np.arange(1.0, 7.0).reshape(2, 3)


class Softplus(fm.Smooth):
    def value(self, x):
        return np.logaddexp(0, x).sum()

    def gradient(self, x):
        return expit(x)


class SquaredHinge(fm.Smooth):
    lipschitz = 2.0

    def value(self, x):
        return (np.maximum(x, 0) ** 2).sum()

    def gradient(self, x):
        return 2 * np.maximum(x, 0)


class Weighted(fm.Smooth):
    lipschitz, strong_convexity = 6.0, 1.0

    def value(self, x):
        return 0.5 * (WEIGHTS * x**2).sum()

    def gradient(self, x):
        return WEIGHTS * x


class Norm1(fm.Proximable):
    def value(self, x):
        return np.abs(x).sum()

    def prox(self, v, step):
        return v - np.clip(v, -step, step)


class Nuclear(fm.Proximable):
    def value(self, x):
        return np.linalg.norm(x, "nuc")

    def prox(self, v, step):
        left, values, right = np.linalg.svd(v, full_matrices=False)
        return left * np.maximum(values - step, 0) @ right


class Ball(fm.Proximable):
    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= 1 else np.inf

    def prox(self, v, step):
        return v / max(1, np.linalg.norm(v))


class Plane(fm.Proximable):
    def value(self, x):
        return 0.0 if np.isclose(x.sum(), 1) else np.inf

    def prox(self, v, step):
        return v + (1 - v.sum()) / v.size


class Barrier(fm.Proximable):
    def value(self, x):
        return -np.log(x).sum() if (x > 0).all() else np.inf

    def prox(self, v, step):
        root = np.sqrt(v**2 + 4 * step)
        return np.where(v > 0, (v + root) / 2, 2 * step / (root + np.abs(v)))


def altered(kind, **members):
    return type("Altered", (kind,), members)()


def softplus(x):
    return cp.sum(cp.logistic(x))


SPELLINGS = [
    pytest.param(Softplus(), softplus, id="backtracking"),
    pytest.param(altered(Softplus, lipschitz=0.25), softplus, id="lipschitz"),
    pytest.param(Norm1(), cp.norm1, id="proximable"),
]


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(("function", "spelled"), SPELLINGS)
def test_in_the_objective(function, spelled, plain):
    x = cp.Variable(6)
    ours, theirs = (
        cp.Problem(cp.Minimize(3 * term + cp.norm1(x - 1)), [cp.sum(x) == 2])
        for term in (fm.atom(function, A @ x - B), spelled(A @ x - B))
    )
    expected = theirs.solve(cp.CLARABEL)
    assert ours.solve(method="fdrs", plain=plain, warm_start=False) == pytest.approx(expected, 3e-5)


@pytest.mark.parametrize(("function", "spelled"), SPELLINGS[1:])
def test_in_a_constraint(function, spelled):
    x = cp.Variable(6)
    ours, theirs = (
        cp.Problem(cp.Minimize(cp.sum_squares(x - B[:6] - 2)), [term <= 4])
        for term in (fm.atom(function, x), spelled(x))
    )
    assert ours.solve(method="fdrs") == pytest.approx(theirs.solve(cp.CLARABEL), rel=1e-4)
    dual = theirs.constraints[0].dual_value
    assert ours.constraints[0].dual_value == pytest.approx(dual, rel=2e-3)


@pytest.mark.parametrize(
    ("function", "spelled"),
    [
        (Nuclear(), cp.normNuc),
        (Weighted(), lambda X: cp.sum(cp.multiply(WEIGHTS, X**2)) / 2),
        (Ball(), lambda X: cp.transforms.indicator([cp.norm(X, "fro") <= 1])),
    ],
)
def test_a_matrix_argument_keeps_its_shape(function, spelled):
    X, target = cp.Variable((2, 3)), 2 * B[:6].reshape(2, 3)
    cp.Problem(cp.Minimize(fm.atom(function, X) + cp.sum_squares(X - target))).solve(method="fdrs")
    ours = X.value
    cp.Problem(cp.Minimize(spelled(X) + cp.sum_squares(X - target))).solve(cp.CLARABEL)
    np.testing.assert_allclose(ours, X.value, atol=1e-3)


def test_it_is_a_convex_atom_of_an_affine_argument():
    x = cp.Variable(3)
    assert fm.atom(Norm1(), 2 * x - 1).is_convex() and not fm.atom(Norm1(), cp.abs(x)).is_dcp()
    with pytest.raises(cp.DCPError, match="Norm1"):
        cp.Problem(cp.Maximize(fm.atom(Norm1(), x))).solve(method="fdrs")


def test_misuse_is_explained():
    x = cp.Variable(3)
    with pytest.raises(cp.SolverError, match='Norm1 is your own atom.*method="fdrs"'):
        cp.Problem(cp.Minimize(fm.atom(Norm1(), x))).solve(cp.CLARABEL)
    with pytest.raises(TypeError, match="the class Norm1"):
        fm.atom(Norm1, x)
    with pytest.raises(ValueError, match="cannot have that role"):
        cp.Problem(cp.Minimize(fm.smooth(fm.atom(Norm1(), x)))).solve(method="fdrs")


@pytest.mark.parametrize("scale", [0.0, 1e-4, 1.0, 1e4])
@pytest.mark.parametrize(
    "kind", [Softplus, SquaredHinge, Weighted, Norm1, Nuclear, Ball, Plane, Barrier]
)
def test_check_passes_a_right_function(kind, scale):
    kind().check(scale * B[:6].reshape(2, 3))


WRONG = [
    (Softplus, {"gradient": lambda self, x: 1.01 * expit(x)}, "gradient does not match"),
    (Softplus, {"gradient": lambda self, x: expit(-x)}, "gradient does not match"),
    (Softplus, {"gradient": lambda self, x: expit(x).T}, r"shape \(3, 2\)"),
    (Softplus, {"value": lambda self, x: np.logaddexp(0, x)}, "not one number"),
    (Softplus, {"lipschitz": 0.2}, "lipschitz is too small"),
    (Weighted, {"lipschitz": 5.8}, "lipschitz is too small"),
    (Weighted, {"strong_convexity": 5.0}, "strong_convexity is too large"),
    (Softplus, {"value": lambda s, x: -(x**2).sum(), "gradient": lambda s, x: -2 * x}, "convex"),
    (Norm1, {"prox": lambda self, v, step: v - np.clip(v, -1, 1)}, "prox does not match"),
    (Norm1, {"prox": lambda self, v, step: Norm1().prox(v, 1.05 * step)}, "prox does not match"),
    (Norm1, {"prox": lambda self, v, step: v}, "prox does not match"),
    (Norm1, {"prox": lambda self, v, step: v * (abs(v) > step)}, "prox does not match"),
    (Norm1, {"prox": lambda self, v, step: v * np.nan}, "NaN"),
    (Ball, {"prox": lambda self, v, step: v / np.linalg.norm(v)}, "prox does not match"),
    (Ball, {"prox": lambda self, v, step: np.clip(v, -1, 1)}, "value is inf"),
    (Plane, {"prox": lambda self, v, step: v / v.sum()}, "prox does not match"),
]


@pytest.mark.parametrize(("kind", "members", "message"), WRONG)
def test_check_catches_a_wrong_one(kind, members, message):
    with pytest.raises(ValueError, match=f"Altered.*{message}"):
        altered(kind, **members).check(B[:6].reshape(2, 3))


def test_check_takes_a_scalar_and_leaves_its_argument():
    Softplus().check(0.5)
    Norm1().check(0.5)
    x = B.copy()
    altered(Softplus, gradient=lambda self, x: expit(x, out=x)).check(x)
    assert (x == B).all()


class Cauchy(fm.Smooth):
    def value(self, r):
        return np.sum(np.log1p(r**2))

    def gradient(self, r):
        return 2 * r / (1 + r**2)


@pytest.mark.parametrize("seed", range(5))
def test_check_finds_negative_curvature_in_a_few_entries(seed):
    with pytest.raises(ValueError, match="not convex"):
        Cauchy().check(np.random.default_rng(seed).standard_normal(300))


class Entropy(fm.Smooth):
    def value(self, v):
        return np.sum(v * np.log(v))

    def gradient(self, v):
        return np.log(v) + 1


def test_a_start_outside_the_domain_is_named_and_the_advice_works():
    x = cp.Variable(10)
    problem = cp.Problem(cp.Minimize(fm.atom(Entropy(), x)), [cp.sum(x) == 1, x >= 1e-3])
    with pytest.warns(UserWarning, match="inside its domain"), np.errstate(all="ignore"):
        problem.solve(method="fdrs")
    assert problem.status == cp.USER_LIMIT
    x.value = np.linspace(0.05, 0.15, 10)
    assert problem.solve(method="fdrs") == pytest.approx(-np.log(10), rel=1e-5)
