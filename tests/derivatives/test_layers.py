import copy
import importlib
import os
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

RNG = np.random.default_rng(0)
MATRICES, TARGET = RNG.standard_normal((5, 4, 3)), RNG.standard_normal(4)


def library(name):
    required = os.environ.get("FDRS_REQUIRE_LAYERS")
    return importlib.import_module(name) if required else pytest.importorskip(name)


@pytest.fixture
def torch():
    return library("torch")


@pytest.fixture
def jax():
    return library("jax")


def layer_of(name, *arguments, **options):
    return importlib.import_module(f"fdrs_model.{name}").Layer(*arguments, **options)


def ridge():
    x, A, b = cp.Variable(3), cp.Parameter((4, 3), name="A"), cp.Parameter(4, name="b")
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + cp.sum_squares(x))), [A, b], [x]


def closed_form(xp, A, b):
    return xp.linalg.solve(A.mT @ A + xp.eye(3), (A.mT @ b)[..., None])[..., 0]


def test_importing_us_needs_neither_library():
    code = (  # some solvers that CVXPY looks for would import them
        "import sys; sys.modules.update(torch=None, jax=None, moreau=None); import fdrs_model"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("matrices", [MATRICES, MATRICES[0], MATRICES[:4].reshape(2, 2, 4, 3)])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_torch_matches_a_closed_form(torch, matrices, precision):
    kind, layer = getattr(torch, precision), copy.deepcopy(layer_of("torch", *ridge()))
    A, b = (torch.tensor(own, dtype=kind, requires_grad=True) for own in (matrices, TARGET))
    (ours,), theirs = layer(A, b), closed_form(torch, A, b)
    layer(2 * A, b)  # a later call leaves this one's way back alone
    torch.testing.assert_close(ours, theirs)
    gradients = [torch.autograd.grad(own.sin().sum(), (A, b)) for own in (ours, theirs)]
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-5)


def test_torch_with_geometric_complex_and_symmetric_arguments(torch):
    x, a = cp.Variable(pos=True), cp.Parameter(pos=True)
    z, c = cp.Variable(2, complex=True), cp.Parameter(2, complex=True)
    w, P = cp.Variable(2), cp.Parameter((2, 2), PSD=True)
    for problem, leaves, value, options in [
        (cp.Problem(cp.Minimize(x + a / x)), (a, x), [2.0, 3.0], {"gp": True}),
        (cp.Problem(cp.Minimize(cp.sum_squares(z - c) + cp.norm(z))), (c, z), [1j, 2 + 1j], {}),
        (cp.Problem(cp.Minimize(cp.quad_form(w, P) - cp.sum(w))), (P, w), [[2.0, 1], [1, 3]], {}),
    ]:
        layer = layer_of("torch", problem, leaves[:1], leaves[1:], **options)
        given = torch.tensor(np.array(value), requires_grad=True)
        assert torch.autograd.gradcheck(layer, given, eps=1e-3, atol=1e-3)


def test_torch_follows_other_parameters_and_smooths(torch):
    x, cost, total = cp.Variable(2), cp.Parameter(2), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(cost @ x), [x >= 0, cp.sum(x) == total])
    layer = layer_of("torch", problem, [cost], [x], smoothing=1.0)
    given, total.value = torch.tensor([[0.0, 0.1], [9.0, 0.0]], requires_grad=True), 2.0
    (found,) = layer(given)
    found[:, 0].sum().backward()
    assert found.detach().numpy() == pytest.approx(2 * np.eye(2), abs=1e-6)
    assert given.grad.numpy() == pytest.approx(np.array([[-0.5, 0.5], [0, 0]]), abs=1e-6)
    assert x.value is None and cost.value is None


def test_torch_errors_name_what_is_wrong(torch):
    layer = layer_of("torch", *ridge())
    for arguments, words in [
        ((MATRICES,), "takes 2 arguments"),
        ((MATRICES, np.ones(3)), r"'b' needs shape \(4,\)"),
        ((MATRICES, np.ones((2, 4))), "'b' has a batch of shape"),
        ((MATRICES[:2], np.array([TARGET, np.nan * TARGET])), "'b', in instance 1, is NaN"),
    ]:
        with pytest.raises(ValueError, match=words):
            layer(*map(torch.tensor, arguments))
    x, n, p = cp.Variable(), cp.Variable(boolean=True), cp.Parameter()
    layer = layer_of("torch", cp.Problem(cp.Minimize(x), [x >= 0, x <= p]), [p], [x])
    with pytest.raises(cp.SolverError, match="instance 1, has no solution"):
        layer(torch.tensor([1.0, -1.0]))
    with pytest.raises(cp.SolverError, match="integers"):
        layer_of("torch", cp.Problem(cp.Minimize(p * n)), [p], [n])


def test_jax_under_jit_grad_and_vmap(jax):
    layer, jnp = layer_of("jax", *ridge()), jax.numpy

    def ours(A, b):
        return jnp.sin(layer(A, b)[0]).sum()

    def theirs(A, b):
        return jnp.sin(closed_form(jnp, A, b)).sum()

    def mapped(f):
        return jax.jit(jax.vmap(jax.value_and_grad(f, (0, 1)), (0, None)))

    for transform in (lambda f: jax.grad(f, (0, 1)), mapped):
        found = (jax.tree.leaves(transform(f)(MATRICES, TARGET)) for f in (ours, theirs))
        for a, b in zip(*found, strict=True):
            assert a.dtype == b.dtype and np.asarray(a) == pytest.approx(np.asarray(b), abs=1e-4)
    jacobian = jax.jacrev(lambda b: layer(MATRICES[0], b)[0])(TARGET)
    expected = np.linalg.solve(MATRICES[0].T @ MATRICES[0] + np.eye(3), MATRICES[0].T)
    assert np.asarray(jacobian) == pytest.approx(expected, abs=1e-5)


def test_jax_keeps_its_own_complex_convention(jax):
    z, c = cp.Variable(complex=True), cp.Parameter(complex=True)
    layer = layer_of("jax", cp.Problem(cp.Minimize(cp.sum_squares(z - (1 + 2j) * c))), [c], [z])
    ours = jax.grad(lambda c: (layer(c)[0] ** 2).real)(1 + 1j)
    assert complex(ours) == pytest.approx(
        complex(jax.grad(lambda c: (((1 + 2j) * c) ** 2).real)(1 + 1j)), rel=1e-4
    )


def test_as_the_solver_of_cvxpylayers(torch):
    layers = library("cvxpylayers.torch")
    problem, parameters, variables = ridge()
    other = cp.Variable(4)  # which is no output, and so has no gradient
    problem = cp.Problem(problem.objective, [other == parameters[1]])
    solver = importlib.import_module("fdrs_model.cvxpylayers").solver()
    layer = layers.CvxpyLayer(problem, parameters, variables, solver=solver)
    A, b = (torch.tensor(own, requires_grad=True) for own in (MATRICES[0], TARGET))
    (ours,), _ = layer(A, b), layer(2 * A, b)
    gradients = [torch.autograd.grad(own.sum(), (A, b)) for own in (ours, closed_form(torch, A, b))]
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-5)
