"""Every affine atom's assembled map, against CVXPY's own evaluation."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import fdrs_model as fm
from fdrs_model.canon.expressions.evaluation import flat
from fdrs_model.canon.problem import Reading
from fdrs_model.linear.dense import Dense
from fdrs_model.solving.scope import room_to_read
from tests.canon.support import agrees, close, random, read, solve


def var(*shape, **attributes):
    return cp.Variable(shape, **attributes)


def sparse(*shape, form=sp.csr_array):
    values = random(*shape)
    return form(values * (values > 0.5))


def recursion(step, size, steps):
    state = var(size)
    for _ in range(steps):
        state = step(state)
    return state


# Each takes a side n: small products are listed entry by entry, and large ones keep their matrix.
SIZED = {
    "matrix @ vector": lambda n: random(n + 1, n) @ var(n),
    "vector @ matrix": lambda n: var(n) @ random(n, n + 1),
    "matrix @ columns": lambda n: random(n + 1, n) @ var(n, 3),
    "rows @ matrix": lambda n: var(3, n) @ random(n, n + 1),
    "both sides": lambda n: random(n, n) @ var(n, n) @ random(n, 2),
    "inner product": lambda n: random(n) @ var(n),
    "constant vector @ columns": lambda n: random(n) @ var(n, 3),
    "rows @ constant vector": lambda n: var(3, n) @ random(n),
    "column": lambda n: random(n, n) @ var(n, 1),
    "outer": lambda n: cp.outer(var(n), random(4)) + random(n, 1) @ var(1, 4),
    "sparse @ columns": lambda n: sparse(2 * n, 2 * n) @ var(2 * n, 3),
    "rows @ sparse": lambda n: var(3, 2 * n) @ sparse(2 * n, 2 * n, form=sp.coo_matrix),
    "sparse @ slice": lambda n: sparse(2 * n, 2 * n) @ var(3 * n)[n:],
    "sparse @ reversed": lambda n: -2 * (sparse(2 * n, 2 * n) @ var(2 * n)[::-1]),
    "sparse @ dense": lambda n: sparse(2 * n, 2 * n) @ (random(2 * n, n) @ var(n) + 1),
    "sparse @ sparse": lambda n: sparse(n, 3 * n) @ (sparse(3 * n, 2 * n) @ var(2 * n)),
    "intercept": lambda n: random(n, n) @ var(n) + var() - random(n),
    "rows of a product": lambda n: (random(n, n) @ var(n))[[2, 0, 2]],
    "sum of a product": lambda n: cp.sum(random(n, n) @ var(n, 2), axis=0),
    "weighted product": lambda n: cp.multiply(random(n), random(n, n) @ var(n)) / 3,
    "one matrix, many uses": lambda n: cp.hstack([random(n, n) @ var(n) for _ in range(4)]),
    "many matrices": lambda n: sum(random(n, n, seed=k) @ var(n) for k in range(15)),
    "product less itself": lambda n: (y := random(n, n) @ var(n))[1:] - y[:-1],
    "centered": lambda n: (x := var(5 * n)) - cp.mean(x),
    "centered columns": lambda n: (x := var(n, n)) - cp.mean(x, axis=0, keepdims=True),
    "cumsum": lambda n: cp.cumsum(var(2 * n) + 1),
    "cumsum of rows": lambda n: cp.cumsum(var(2, 2 * n), axis=1),
    "cumsum of all": lambda n: cp.cumsum(var(2, n), axis=None),
    "convolve": lambda n: cp.convolve(random(n), var(2 * n) + 1),
    "long kernel": lambda n: cp.convolve(random(3 * n), var(3 * n)),
    "trace of a product": lambda n: cp.trace(random(n, n) @ var(n, n, symmetric=True)),
    "operator": lambda n: fm.operator(random(n, n)) @ (var(n, 2) + 1),
    "operator's transpose": lambda n: fm.operator(random(n, 3)).T @ var(n),
    "recursion": lambda n: recursion(lambda x: random(n, n) / n @ x + var(n), n, 30),
    "Euler steps": lambda n: recursion(lambda x: x + random(n, n) / n @ x, n, 14),
}
SHAPED = {
    "scalar": lambda: 2 * var() - 1,
    "one entry": lambda: var(1) + var() + var(1, 1),
    "broadcast": lambda: var(3, 1) + var(1, 4) + var(4) + random(2, 3, 4),
    "broadcast_to": lambda: cp.broadcast_to(var(3, 1), (2, 3, 4)),
    "promote": lambda: cp.promote(var(), (2, 3)),
    "multiply": lambda: cp.multiply(var(3, 1), random(3, 4)) + cp.multiply(random(4), var(3, 4)),
    "multiply by sparse": lambda: cp.multiply(sparse(3, 4), var(3, 4)) + sparse(3, 4),
    "scalar times sparse": lambda: var() * sparse(3, 4),
    "divide": lambda: var(3, 4) / random(3, 4) + var(4) / 2 + var() / random(3, 4),
    "index": lambda: var(4, 5, 3)[1:, ::-2, 1],
    "new axis": lambda: var(4)[:, None] + var(3)[None, :],
    "ellipsis": lambda: var(2, 3, 4)[..., 1],
    "fancy index": lambda: var(4, 5)[[0, 3, 3], [1, 1, 4]] + var(4, 5)[[2, 1], 1:4],
    "mask": lambda: var(4, 5)[random(4, 5) > 0],
    "reshape C": lambda: cp.reshape(var(2, 3, 4), (4, 6), order="C"),
    "reshape F": lambda: cp.reshape(var(2, 3, 4), (-1, 6), order="F"),
    "flatten": lambda: var(2, 3).flatten(order="C") + cp.vec(var(3, 2), order="F"),
    "deep_flatten": lambda: cp.deep_flatten([var(2, 2), [var(), var(3)]]),
    "squeeze": lambda: cp.squeeze(var(2, 1, 3)),
    "transpose": lambda: var(2, 3, 4).T + cp.transpose(var(3, 2, 4), (2, 0, 1)),
    "axes": lambda: cp.swapaxes(var(2, 3, 4), 0, 1) + cp.moveaxis(var(4, 3, 2), [0], [2]),
    "permute_dims": lambda: cp.permute_dims(var(2, 3, 4), [1, 2, 0]),
    "hstack": lambda: cp.hstack([var(), random(2), var(3)]),
    "vstack": lambda: cp.vstack([var(3), sparse(2, 3), var(2, 3)]),
    "stack": lambda: cp.stack([var(2, 3), random(2, 3)], axis=1),
    "concatenate": lambda: cp.concatenate([var(2, 1, 3), var(2, 2, 3)], axis=1),
    "concatenate all": lambda: cp.concatenate([var(2, 3), var(2)], axis=None),
    "bmat": lambda: cp.bmat([[var(2, 2), random(2, 1)], [var(1, 2), var(1, 1)]]),
    "diag": lambda: cp.diag(var(3), 1) + cp.diag(var(4)) + cp.diag(var(2), -2),
    "diagonal": lambda: cp.diag(var(4, 4), -1) + cp.diag(var(3, 3)),
    "upper_tri": lambda: cp.upper_tri(var(4, 4)),
    "vec_to_upper_tri": lambda: cp.vec_to_upper_tri(var(6)) + cp.vec_to_upper_tri(var(3), True),
    "trace": lambda: cp.trace(var(3, 3) + 1),
    "batched trace": lambda: cp.trace(var(2, 4, 3, 3)),
    "sum": lambda: cp.sum(var(2, 3, 4), axis=(0, -1)) + cp.sum(var(2, 3), axis=0, keepdims=True),
    "cumsum N-d": lambda: cp.cumsum(var(2, 3, 4), axis=-2),
    "diff": lambda: cp.diff(var(3, 6), 2, axis=1),
    "kron": lambda: cp.kron(random(2, 3), var(3, 2)) + cp.kron(var(2, 2) + 1, sparse(3, 3)),
    "conv": lambda: cp.conv(random(3), var(4)),
    "vdot": lambda: cp.vdot(random(2, 3), var(2, 3)) + cp.scalar_product(var(3), random(3)),
    "einsum": lambda: cp.einsum("ijk,kl->lij", var(2, 3, 4), random(4, 2)),
    "einsum diagonal": lambda: cp.einsum("iij,j->i", var(3, 3, 2), random(2)),
    "partial_trace": lambda: cp.partial_trace(var(6, 6), (2, 3), 1),
    "partial_transpose": lambda: cp.partial_transpose(var(6, 6), (2, 3), 0),
    "batch @ batch": lambda: random(2, 3, 4) @ var(2, 4, 5),
    "matrix @ batch": lambda: random(3, 4) @ var(2, 4, 5) + var(2, 3, 4) @ random(4, 5),
    "batch @ matrix": lambda: random(2, 3, 4) @ var(4, 5) + var(3, 4) @ random(2, 4, 5),
    "broadcast batches": lambda: random(2, 1, 3, 4) @ var(3, 4, 2),
    "real parts": lambda: cp.real(var(2)) + cp.conj(var(2)) + cp.imag(var(2)) + var(2) ** 1,
    "power zero": lambda: var(2) ** 0 + var(2),
    "wraps": lambda: cp.symmetric_wrap(var(2, 2)) + cp.psd_wrap(var(2, 2)),
    "empty stack": lambda: cp.hstack([var(0), var(2), var(3)[:0]]),
    "empty sum": lambda: cp.sum(var(0)) + var(2) + cp.sum(var(2, 0), axis=1),
    "empty product": lambda: np.zeros((2, 0)) @ var(0) + var(2),
    "zero matrix": lambda: np.zeros((2, 3)) @ var(3) + sp.csr_array((2, 3)) @ var(3) + 0 * var(2),
    "integer data": lambda: np.arange(6).reshape(2, 3) @ var(3) + (random(2, 3) > 0) @ var(3),
    "constant atoms": lambda: cp.exp(sparse(3, 3)) @ var(3) + cp.max(sparse(3, 3), axis=0),
    "diagonal variable": lambda: random(3, 3) @ var(3, 3, diag=True),
    "sparse variable": lambda: var(3, 3, sparsity=([2, 0], [1, 2])).T + 1,
    "symmetric batch": lambda: var(2, 3, 3, symmetric=True),
}
CASES = SHAPED | {
    f"{name}, {n}": lambda make=make, n=n: make(n) for name, make in SIZED.items() for n in (4, 60)
}
if hasattr(cp, "block"):
    CASES |= {
        "block": lambda: cp.block([[var(2, 2), random(2, 1)], [var(2), var()]]),
        "block of scalars": lambda: cp.block([var(), 1.0, var(3)]),
        "block N-d": lambda: cp.block([[[var(2, 3)], [random(1, 3)]], [[var(2, 3, 3)]]]),
    }


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CASES)
def test_the_map_and_its_adjoint_are_cvxpys(name):
    expr = CASES[name]()
    weights = random(*expr.shape, seed=1)
    objective = cp.sum(cp.logistic(expr)) + cp.sum(cp.multiply(weights, expr))
    reading = Reading(cp.Problem(cp.Minimize(objective)))
    with room_to_read():
        model = reading.model()
    x, own = random(model.size), reading.reader.declared
    if model.size > own:  # the reader's own variables follow from its equalities
        ties = [term for term in model.terms if term.is_equality]
        rows = np.vstack([term.map.to_dense() for term in ties])
        target = np.concatenate([term.function.lower for term in ties])
        x[own:] = np.linalg.solve(rows[:, own:], target - rows[:, :own] @ x[:own])
    point = reading.point(x)
    for variable in reading.variables:
        variable.save_value(point[variable.id])
    # CVXPY cannot evaluate these on sparse constants.
    if name == "constant atoms":
        data = sparse(3, 3).toarray()
        expr = np.exp(data) @ reading.variables[0] + data.max(axis=0)
    (term,) = (term for term in model.terms if not term.is_equality)
    expected = flat(expr.value)
    assert term.argument(x) == close(expected, 1e-9)
    assert model.linear @ x + model.constant == close(flat(weights) @ expected, 1e-9)
    y = random(term.size, seed=2)
    assert term.map.adjoint(y) @ x == close(y @ term.map.apply(x), 1e-9)


def matrices_in(linear):
    if isinstance(linear, Dense) or hasattr(linear, "on_rows"):
        return [linear.matrix]
    parts = getattr(linear, "parts", [getattr(linear, side, None) for side in ("outer", "inner")])
    return [matrix for part in parts if part is not None for matrix in matrices_in(part)]


@pytest.mark.parametrize(
    "spell",
    [
        lambda A: A @ var(80) - 1,
        lambda A: var(90) @ A,
        lambda A: A.T @ var(90, 3),
        lambda A: cp.multiply(random(90), A @ var(80) + var()) / 2,
    ],
)
def test_a_dense_matrix_stays_dense_and_uncopied(spell):
    matrix = cp.Constant(random(90, 80))
    (term,) = read(cp.norm1(spell(matrix))).terms
    assert [np.shares_memory(own, matrix.value) for own in matrices_in(term.map)] == [True]


def test_the_users_data_and_expressions_are_left_alone():
    unsorted = sp.csr_array(([1.0, 0.0, 2.0, 3.0], [2, 0, 2, 1], [0, 3, 4]), (2, 3000))
    constants = [cp.Constant(v) for v in (random(3, 3000), random(3), np.eye(3) + 1, unsorted)]
    A, b, Q, S = constants
    x, shift = var(3000, bounds=[-1, 1]), cp.Parameter(3, value=random(3))
    cost = cp.norm1(A @ x - b) + cp.quad_form(x[:3] - shift, Q) + cp.sum_squares(x)
    problem = cp.Problem(cp.Minimize(cost), [S @ x <= -1])
    arrays = [A.value, b.value, Q.value, S.value.data, S.value.indices, shift.value]
    before, text = [array.copy() for array in arrays], str(problem)
    solve(problem)
    assert all(np.array_equal(a, b) for a, b in zip(arrays, before, strict=True))
    assert str(problem) == text


def test_a_recursion_that_uses_each_state_twice_is_read_once():
    start = var(3)
    state, expected = start, np.eye(3)
    for _ in range(12):
        state, expected = 0.6 * state + 0.4 * state[::-1], 0.6 * expected + 0.4 * expected[::-1]
    problem = cp.Problem(cp.Minimize(0), [start == [1, 2, 4]])
    model = read(cp.sum(state) + cp.norm1(state), problem.constraints)
    assert model.linear == close(expected.sum(axis=0), 1e-12)


@pytest.mark.parametrize("size", [3, 55])
def test_unrolled_control(size):
    dynamics, inputs = np.eye(size) + random(size, size) / (4 * size), var(12, 2)
    state, cost = cp.Constant(np.ones(size)), 0
    for u in inputs:
        state = dynamics @ state + random(size, 2) @ u
        cost += cp.sum_squares(state) + cp.sum_squares(u)
    agrees(cp.Minimize(cost), [cp.abs(inputs) <= 0.2])


def test_terms_that_cancel_up_to_rounding_leave_nothing():
    x, y = var(), var()
    nothing = 0.1 * x + 0.2 * x - 0.3 * x
    assert solve(cp.Problem(cp.Minimize(nothing + cp.abs(y)))) == close(0)
    assert solve(cp.Problem(cp.Minimize(cp.abs(x - 1)), [nothing == 0])) == close(0)


def test_an_equality_that_holds_up_to_rounding_is_no_contradiction():
    P, turn = var(3, 3, symmetric=True), random(3, 3)
    M = turn.T @ P @ turn + turn * [1, 2, 3] @ turn.T
    assert solve(cp.Problem(cp.Minimize(cp.sum_squares(P - 1)), [M == M.T])) == close(0)
