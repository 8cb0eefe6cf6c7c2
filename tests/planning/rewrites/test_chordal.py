"""Sparse semidefinite blocks on their cliques: each answer is checked on the whole matrices."""

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model
from fdrs_model.core import native
from fdrs_model.functions.spectral import PSDCone, smat, svec
from fdrs_model.planning.rewrites.chordal import choice
from fdrs_model.planning.rewrites.chordal.cliques import Graph, clique_tree
from fdrs_model.planning.rewrites.chordal.completion import completed
from fdrs_model.planning.rewrites.chordal.cover import Cover
from fdrs_model.solving.snapshot import read
from tests.support import agree, solver_of

CLOSE = 1e-4
needs_core = pytest.mark.skipif(native is None, reason="the prices are the core's")


@pytest.fixture
def always(monkeypatch):
    """Small models test the same code sooner, in either engine."""
    monkeypatch.setattr(choice, "LEAST_GAIN", 1e-9)


def band(n, width=2):
    return sum(np.eye(n, k=k) for k in range(1, width + 1))


def arrow(n, width=2):
    return np.triu(np.arange(n)[:, None] < np.full(n, width), 1) * 1.0


def grid(a, b):
    return np.kron(band(a, 1), np.eye(b)) + np.kron(np.eye(a), band(b, 1))


def blocks(*sides):
    labels = np.repeat(np.arange(len(sides)), sides)
    return np.triu(labels == labels[:, None], 1) * 1.0


def network(n, loops, rng):
    pattern = np.zeros((n, n))
    pattern[rng.integers(np.arange(1, n)), np.arange(1, n)] = 1
    pattern[tuple(rng.integers(n, size=(2, loops)))] = 1
    return np.triu(pattern + pattern.T, 1).clip(max=1)


def random_pattern(rng):
    n = int(rng.integers(17, 27))
    pattern = [
        band(n, rng.integers(1, 4)),
        arrow(n, rng.integers(1, 4)),
        grid(3, n // 3 + 1),
        blocks(1, 1, 5, n - 14, 7),
        network(n, 5, rng),
        np.triu(rng.random((n, n)) < 0.08, 1),
    ][rng.integers(6)]
    order = rng.permutation(len(pattern))
    return np.triu((pattern + pattern.T)[np.ix_(order, order)], 1)


def on(pattern, rng, is_complex=False):
    real, imaginary = rng.standard_normal((2, *pattern.shape))
    upper = pattern * (real + 1j * imaginary if is_complex else real)
    return upper + upper.conj().T


def sides(problem):
    program = read(problem, plain=False, gp=False).simplified.program
    return [t.function.side for t in program.proximal if isinstance(t.function, PSDCone)]


def assert_semidefinite(matrix, within):
    assert np.allclose(matrix, matrix.conj().T)
    assert np.linalg.eigvalsh(matrix)[0] >= -within * max(np.abs(matrix).max(), 1)


def inner(a, b):
    return np.vdot(a, b).real


def inequality(costs, constant, matrices):
    x = cp.Variable(len(matrices))
    stacked = np.reshape(matrices, (len(matrices), -1)).T
    matrix = constant + cp.reshape(stacked @ x, constant.shape, order="C")
    return cp.Problem(cp.Minimize(costs @ x), [matrix >> 0])


def standard_form(cost, matrices, values):
    is_complex = np.iscomplexobj(cost)
    X = cp.Variable(cost.shape, **{"hermitian" if is_complex else "symmetric": True})
    rows = np.reshape([cost, *matrices], (len(matrices) + 1, -1)).conj() @ cp.vec(X, order="C")
    rows = cp.real(rows) if is_complex else rows
    return cp.Problem(cp.Minimize(rows[0]), [X >> 0, rows[1:] == values]), X


def random_data(seed):
    """Both programs are strictly feasible: C is definite, and so is a matrix with these values."""
    rng = np.random.default_rng(seed)
    pattern, is_complex = random_pattern(rng), seed % 3 == 2
    n = len(pattern)
    few = [pattern * (rng.random((n, n)) < 0.3) for _ in range(3)]
    matrices = [on(own, rng, is_complex) + np.diag(rng.standard_normal(n)) for own in few]
    matrices += [np.diag(unit) for unit in np.eye(n)[:: 1 + seed % 2]]
    constant = on(pattern, rng, is_complex)
    constant += (0.5 - np.linalg.eigvalsh(constant)[0]) * np.eye(n)
    inside = np.diag(rng.uniform(0.5, 2, n))
    return constant, matrices, np.array([inner(A, inside) for A in matrices]), pattern


@pytest.mark.parametrize("seed", range(18))
def test_both_forms_meet_the_optimality_conditions(seed, always):
    constant, matrices, values, _ = random_data(seed)
    lmi, (standard, X) = (
        inequality(values, constant, matrices),
        standard_form(constant, matrices, values),
    )
    for problem in (lmi, standard):
        problem.solve(method="fdrs")
        assert problem.status == "optimal"
        assert max(sides(problem), default=1) < len(constant) * (1 + np.iscomplexobj(constant))
    assert lmi.value == pytest.approx(-standard.value, rel=CLOSE)
    cone = lmi.constraints[0]
    slack = constant + np.tensordot(standard.constraints[1].dual_value, matrices, 1)
    assert np.allclose(standard.constraints[0].dual_value, slack, atol=CLOSE * np.abs(slack).max())
    for primal, dual in ((cone.dual_value, cone.expr.value), (X.value, slack)):
        assert_semidefinite(primal, CLOSE)
        assert_semidefinite(dual, CLOSE)
        assert [inner(A, primal) for A in matrices] == pytest.approx(values, rel=CLOSE, abs=CLOSE)
        assert abs(inner(primal, dual)) <= CLOSE * abs(lmi.value)
    assert_semidefinite(cone.dual_value, 1e-10)


@pytest.mark.parametrize("seed", range(9))
def test_an_infeasible_inequality_has_a_certificate_and_its_dual_is_unbounded(seed, always):
    constant, matrices, _, pattern = random_data(seed)
    n, mask = len(constant), pattern + pattern.T + np.eye(len(pattern))
    root = np.random.default_rng(seed).standard_normal((n, 2 * n))
    proof = root @ root.T / n
    along = proof * mask / inner(proof * mask, proof)
    matrices = [A - inner(A, proof) * along for A in matrices[:6]]
    constant = constant - (inner(constant, proof) + 1) * along
    values = np.array([np.trace(A).real for A in matrices])
    lmi = inequality(values, constant, matrices)
    lmi.solve(method="fdrs")
    assert lmi.status == "infeasible"
    dual = lmi.constraints[0].dual_value
    assert_semidefinite(dual, 1e-10)
    assert inner(constant, dual) == pytest.approx(-1, rel=CLOSE)
    assert np.abs([inner(A, dual) for A in matrices]).max() <= 1e-6 * np.abs(dual).max()
    standard, _ = standard_form(constant, matrices, values)
    standard.solve(method="fdrs")
    assert standard.status == "unbounded"
    (ray,) = standard.solver_stats.extra_stats.ray.values()
    assert_semidefinite(ray, 1e-7)
    assert inner(constant, ray) < 0
    assert np.abs([inner(A, ray) for A in matrices]).max() <= 1e-6


@pytest.mark.parametrize("seed", range(9))
def test_an_infeasible_variable_has_a_certificate_and_its_dual_is_unbounded(seed, always):
    constant, matrices, values, _ = random_data(seed)
    matrices, values = [constant, *matrices], np.append(-1.0, values)
    standard, _ = standard_form(constant, matrices, values)
    standard.solve(method="fdrs")
    assert standard.status == "infeasible"
    dual, y = (own.dual_value for own in standard.constraints)
    assert_semidefinite(dual, 1e-9)
    assert np.allclose(np.tensordot(y, matrices, 1), dual, atol=1e-6 * np.abs(dual).max())
    assert y @ values == pytest.approx(-1, rel=CLOSE)
    lmi = inequality(values, constant, matrices)
    lmi.solve(method="fdrs")
    assert lmi.status == "unbounded"


def dominating(matrix):
    y = cp.Variable(matrix.shape[0])
    return cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) >> matrix])


def max_cut(matrix):
    X = cp.Variable(matrix.shape, PSD=True)
    return cp.Problem(cp.Maximize(cp.trace(matrix @ X)), [cp.diag(X) == 1])


@needs_core
@pytest.mark.parametrize("model", [dominating, max_cut])
@pytest.mark.parametrize(
    ("pattern", "least", "most"),
    [
        (band(120), 3, 8),
        (arrow(120), 3, 8),
        (network(120, 20, np.random.default_rng(0)), 3, 16),
        (grid(14, 14), 17, 30),
        (blocks(40, 40, 40), 40, 40),
        (band(100, 20), 100, 100),
        (blocks(30), 30, 30),
    ],
)
def test_a_block_is_split_only_where_that_pays(model, pattern, least, most):
    found = sides(model(on(pattern, np.random.default_rng(0))))
    assert least <= max(found) <= most
    assert len(found) == len(set(found))


@needs_core
def test_cliques_run_in_the_core_beside_a_dense_block():
    def build():
        rng, y = np.random.default_rng(0), cp.Variable(120)
        cones = [cp.diag(y) >> on(band(120), rng), cp.diag(y[:18]) >> on(blocks(18), rng)]
        return cp.Problem(cp.Minimize(cp.sum(y) + cp.norm1(y - 3)), cones)

    problem = agree(build)
    assert max(sides(problem)) == 18
    assert solver_of(problem).engines.compiled is not None


def test_the_dual_keeps_its_digits_in_uneven_units(always):
    matrix, units = on(band(30), np.random.default_rng(0)), np.geomspace(1e-2, 1e2, 30)
    y = cp.Variable(30)
    cone = cp.multiply(np.outer(units, units), cp.diag(y) - matrix) >> 0
    cp.Problem(cp.Minimize(cp.sum(y)), [cone]).solve(method="fdrs")
    dual = cone.dual_value * np.outer(units, units)
    assert dual.diagonal() == pytest.approx(1, rel=CLOSE)
    assert_semidefinite(dual, 1e-8)


def test_blocks_of_one_term_with_their_own_patterns(always):
    def build():
        rng, y = np.random.default_rng(0), cp.Variable((3, 18))
        patterns = band(18), blocks(18), arrow(18)
        cones = [cp.diag(own) >> on(pattern, rng) for own, pattern in zip(y, patterns, strict=True)]
        return cp.Problem(cp.Minimize(cp.sum(y)), cones)

    problem = agree(build)
    assert min(sides(problem)) < 18
    for cone in problem.constraints:
        assert cone.dual_value.diagonal() == pytest.approx(1, rel=CLOSE)
        assert abs(inner(cone.dual_value, cone.expr.value)) <= CLOSE * problem.value


@pytest.mark.parametrize("attribute", ["PSD", "symmetric", "nonneg"])
def test_an_entry_that_anything_else_reads_stays(attribute, always):
    def build():
        X = cp.Variable((20, 20), **{attribute: True})
        cost = cp.trace(on(band(20), np.random.default_rng(0)) @ X) + cp.square(X[2, 17] - 2)
        rows = [cp.diag(X) == 1, X[0, 19] >= 0.9, cp.norm(X[4, 10:13]) <= 0.1]
        return cp.Problem(cp.Minimize(cost), rows + [X >> 0] * (attribute != "PSD"))

    (X,) = agree(build).variables()
    assert_semidefinite((X.value + X.value.T) / 2, CLOSE)


def test_free_entries_beside_constants(always):
    def build():
        X, t = cp.Variable((20, 20)), cp.Variable()
        known = on(band(20), np.random.default_rng(0))
        free = 1 - band(20) - band(20).T - np.eye(20)
        matrix = t * np.eye(20) + known + cp.multiply(free, 3 * X + 1)
        return cp.Problem(cp.Minimize(t), [matrix >> 0])

    problem = agree(build)
    assert max(sides(problem)) < 20
    matrix = problem.constraints[0].expr.value
    assert_semidefinite((matrix + matrix.T) / 2, CLOSE)


@pytest.mark.parametrize("model", [dominating, max_cut])
def test_a_parameter_may_change_the_pattern(model, always):
    rng, matrix = np.random.default_rng(0), cp.Parameter((20, 20), symmetric=True)
    problem = model(matrix)
    for pattern in (band(20), band(20), arrow(20), blocks(20), blocks(10, 10), band(20)):
        matrix.value = on(pattern, rng)
        reference = dominating(matrix.value).solve(solver="CLARABEL")
        assert problem.solve(method="fdrs") == pytest.approx(reference, rel=2e-5)


def test_new_numbers_on_one_pattern_keep_the_maps(always):
    rng, matrix = np.random.default_rng(0), cp.Parameter((20, 20), symmetric=True)
    problem, maps = dominating(matrix), []
    for _ in range(4):
        matrix.value = on(band(20), rng)
        problem.solve(method="fdrs")
        maps.append([term.map for term in solver_of(problem).program.proximal])
    assert maps[-1] == maps[-2]


def test_a_batch_and_a_gradient(always):
    rng, shift = np.random.default_rng(0), cp.Parameter(18)
    matrix, y = on(band(18), rng), cp.Variable(18)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - shift)), [cp.diag(y) >> matrix])
    values = rng.standard_normal((2, 18))
    batch = fdrs_model.solve_batch(problem, {shift: values})
    for k, shift.value in enumerate(values):
        assert batch.values[k] == pytest.approx(problem.solve(solver="CLARABEL"), rel=2e-5)
    problem.solve(method="fdrs", requires_grad=True)
    shift.delta = rng.standard_normal(18)
    problem.derivative()
    ours, ends = y.delta, []
    for step in (1e-3, -1e-3):
        shift.value = values[-1] + step * shift.delta
        problem.solve(method="fdrs", eps_rel=1e-10)
        ends.append(y.value)
    assert ours == pytest.approx((ends[0] - ends[1]) / 2e-3, abs=5e-3)


def test_an_integer_model(always):
    matrix, y, k = (
        on(band(18), np.random.default_rng(0)),
        cp.Variable(18),
        cp.Variable(integer=True),
    )
    cone = cp.diag(y) >> matrix
    problem = cp.Problem(cp.Minimize(cp.sum(y) + 2.5 * k), [cone, y <= k])
    fixed = (cp.Problem(cp.Minimize(cp.sum(y) + 2.5 * j), [cone, y <= j]) for j in range(1, 7))
    best = min(own.solve(solver="CLARABEL") for own in fixed)
    assert problem.solve(method="fdrs") == pytest.approx(best, rel=2e-4)


def test_a_moment_matrix_stays_whole(always):
    y, powers = cp.Variable(17), np.add.outer(np.arange(17), np.arange(17))
    even = cp.multiply(1 - powers % 2, y[powers // 2])
    assert sides(cp.Problem(cp.Minimize(y[16] - y[1]), [even >> 0, y[0] == 1])) == [17]


def tree_of(pattern, largest=60):
    graph = Graph(len(pattern), *np.nonzero(pattern))
    return clique_tree(graph, largest, lambda side: 30.0 + side**3)


@pytest.mark.parametrize("seed", range(20))
def test_cliques_cover_the_graph_and_meet_in_their_parents(seed):
    pattern = random_pattern(np.random.default_rng(seed))
    tree, covered = tree_of(pattern, largest=3 if seed % 2 else 60), np.zeros(pattern.shape, bool)
    for k, clique in enumerate(tree):
        nodes = clique.own + clique.shared
        assert set(clique.shared) == {node for node in nodes if covered[node, node]}
        if clique.shared:
            assert clique.parent < k
            assert set(clique.shared) < {*tree[clique.parent].own, *tree[clique.parent].shared}
        covered[np.ix_(nodes, nodes)] = True
    assert covered[pattern + np.eye(len(pattern)) > 0].all()


@pytest.mark.parametrize("noise", [0.0, 1e-12, 1e-6])
@pytest.mark.parametrize("rank", [0, 1, 3, 200])
def test_a_completion_stays_near_copies_that_are_singular_or_disagree(rank, noise):
    rng = np.random.default_rng(0)
    cover = Cover(tree_of(grid(4, 25)), 100)
    root = rng.standard_normal((100, rank)) * (rng.random((100, 1)) < 0.8) / np.sqrt(rank + 1)
    exact = svec(root @ root.T)[cover.places]
    found = completed(cover, exact + noise * rng.standard_normal(exact.size))
    assert np.abs(found[cover.places] - exact).max() <= 100 * noise + 1e-9
    assert_semidefinite(smat(found, 100)[0], 1e-10)
