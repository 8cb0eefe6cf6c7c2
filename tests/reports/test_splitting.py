"""fm.split and fm.Splitting: what they print, and what they are."""

import io
import re
import sys

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

import fdrs_model as fm

matplotlib.use("Agg")
RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 10)), RNG.standard_normal(30)


def simplex_fit(name="x"):
    x = cp.Variable(10, name=name)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2), [x >= 0, cp.sum(x) == 1])


def roles(splitting):
    rows = splitting._table().rows
    return {term: role for term, role, _ in rows}


def reasons(splitting):
    return {term: why for term, _, why in splitting._table().rows}


def hints(cost, rules=()):
    notes = fm.split(cp.Problem(cp.Minimize(cost), list(rules)))._table().notes
    return " ".join(text for name, text in notes if name == "hint")


def test_each_term_has_its_role():
    splitting = fm.split(simplex_fit(), plain=True)
    expected = {"sum_squares([30×10] @ x - [30]) / 2": "g", "x >= 0": "f", "sum(x) == 1": "V"}
    assert roles(splitting) == expected
    assert "forward-Douglas-Rachford" in str(splitting) and "O(1/k)" in str(splitting)
    assert f"β_V = {splitting.beta_v:.4g}" in str(splitting)


@pytest.mark.parametrize("plain", [False, True])
def test_the_constants_and_the_iteration_are_the_papers(plain):
    splitting, basis = fm.split(simplex_fit(), plain), scipy.linalg.null_space(np.ones((1, 10)))
    assert 1 / splitting.beta == pytest.approx(np.linalg.norm(A, 2) ** 2)
    assert 1 / splitting.beta_v == pytest.approx(np.linalg.norm(A @ basis, 2) ** 2)
    z, step = B[:10], splitting.beta_v
    for _, state in zip(range(5), splitting.iterate(step=step, start=z), strict=False):
        x_h = z + (1 - z.sum()) / 10
        x_f = np.maximum(2 * x_h - z - step * basis @ basis.T @ A.T @ (A @ x_h - B), 0)
        assert_allclose([state.z, state.x_h, state.x_f], [z, x_h, x_f], atol=1e-12)
        z = z + x_f - x_h
    assert ("β_V" in str(splitting)) == ("O(1/k)" in str(splitting)) == plain


def test_the_problem_is_left_as_it_was():
    problem = simplex_fit()
    str(fm.split(problem))
    assert (problem.status, problem.value, problem.var_dict["x"].value) == (None, None, None)
    value, x = problem.solve(method="fdrs"), problem.var_dict["x"].value.copy()
    fm.split(problem, plain=True).solve()
    assert (problem.status, problem.value) == (cp.OPTIMAL, value)
    assert (problem.var_dict["x"].value == x).all()


def test_siblings_share_a_row():
    x = cp.Variable(200, name="x")
    norms = sum(cp.norm(x[k : k + 2] - k) for k in range(0, 200, 2))
    named = [(x[k] <= k).set_label(f"cap {k}") for k in range(50)]
    problem = cp.Problem(cp.Minimize(norms), [x[k] >= -k / 7 for k in range(200)] + named)
    first, *others = roles(fm.split(problem))
    assert first.startswith("norm(x[0:2]") and first.endswith("… and 99 more")
    assert others == ["x[0] >= 0 … and 199 more", "cap 0 … and 49 more"]


def test_unrelated_constraints_keep_their_rows():
    made, bought, sold, kept, cap, room = (cp.Variable(3) for _ in range(6))
    limits = [made <= cap, sold <= cap, kept <= room, bought <= room, sold <= made]
    x = cp.Variable(30, name="x")
    named = [(x[k] <= k).set_label("ab"[k % 2] * (k + 1)) for k in range(30)]
    names = list(roles(fm.split(cp.Problem(cp.Minimize(0), limits + named))))
    assert len(names) == 36 and not any("more" in name for name in names)


def test_a_loop_that_makes_its_own_variables_shares_a_row():
    total, limits = cp.Variable(name="total"), []
    for k in range(1, 7):
        limits.append(cp.sum(cp.Variable(3, nonneg=True)) <= total + k)
    _, loop, declared = roles(fm.split(cp.Problem(cp.Minimize(total), limits)))
    assert loop.endswith("… and 5 more") and re.fullmatch(r"(var\d+,? ){6}\(nonneg\)", declared)


def test_beyond_a_screenful_rows_are_counted_under_no_name():
    x = cp.Variable(60, name="x")
    named = [(x[k] <= k).set_label("a" * (k + 1)) for k in range(60)]
    *shown, rest = roles(fm.split(cp.Problem(cp.Minimize(-cp.sum(x)), named + [x[0] == x[1]])))
    assert (len(shown), shown[-1], rest) == (41, "(21 rows are not shown)", "x[0] == x[1]")


@pytest.mark.parametrize("plain", [False, True])
def test_each_reason_is_the_terms_own(plain):
    x, y = cp.Variable(10, name="x"), cp.Variable(10, name="y")
    cost = cp.sum(cp.power(x, 1.5)) + cp.norm1(y) + cp.sum(cp.huber(x - y)) + 3
    limits = [x >= 0, y <= 4, x[0] + y[0] <= 1, cp.sum(x) == 1, cp.norm(x + y) <= 9]
    assert reasons(fm.split(cp.Problem(cp.Minimize(cost), limits), plain)) == {
        "sum(power(x, 1.5))": "can bend too sharply for g (power)",
        "norm1(y)": "has corners (piecewise linear)",
        "sum(huber(x - y))": "smooth (Huber loss)",
        "3": "constant",
        "x >= 0": "a constraint (bounds)",
        "y <= 4": "a constraint (bounds)",
        "x[0] + y[0] <= 1": "a constraint (linear inequality)",
        "sum(x) == 1": "linear equality",
        "norm(x + y, 2) <= 9": "a constraint (2-norm ball)",
    }


def test_a_rewritten_constraint_says_what_became_of_it():
    x, t = cp.Variable(10, name="x"), cp.Variable(30, name="t")
    above, below = (A @ x - B <= t).set_label("above"), (-t <= A @ x - B).set_label("below")
    said = reasons(fm.split(cp.Problem(cp.Minimize(cp.sum(t)), [above, below])))
    assert "slack variable" in said["above"] == said["below"]


@pytest.mark.parametrize("plain", [False, True])
def test_long_names_wrap_within_100_columns(plain):
    x = cp.Variable(10, name="the_weight_of_each_of_the_assets" * 2)
    cost = cp.pnorm(A @ x - B, 3) + cp.sum_squares(x - x[0])
    text = str(fm.split(cp.Problem(cp.Minimize(cost), [cp.exp(x) <= 5 + x]), plain))
    assert max(map(len, text.splitlines())) <= 100
    assert not re.search("metric|copy|lowered", text)


def test_a_hint_fits_where_the_term_stands():
    x = cp.Variable(4, name="x")
    for text in (hints(cp.pnorm(x, 3)), hints(0, [cp.pnorm(x, 3) <= 1])):
        assert "only the 1-, 2- and ∞-norms" in text and "objective" not in text
    assert "quicker in the objective" in hints(0, [cp.exp(x) <= 1])
    assert "exp is inside max" in hints(cp.max(cp.exp(x)))
    assert "written as sum_squares" in hints(0, [cp.norm(x) ** 2 <= x[0]])
    assert "sum_squares" not in hints(cp.pnorm(x, 3) ** 2)
    assert "objective" not in hints(cp.quad_over_lin(x[1:], x[0]))
    assert "log(x)" not in hints(0, [cp.geo_mean(x) >= 1])


def test_a_lowered_term_gets_a_hint():
    x = cp.Variable(4, name="x")
    text = str(fm.split(cp.Problem(cp.Maximize(cp.geo_mean(x)), [cp.sum(x) == 1])))
    assert "geo_mean rewritten with cones" in text and re.search(r"hint .*sum\(log\(x\)\)", text)
    assert "hint" not in str(fm.split(simplex_fit()))


def test_names_stay_text():
    splitting = fm.split(simplex_fit("<img src=a>$\x1b[2J\n\u202e$"))
    assert r"\x1b[2J\n\u202e" in str(splitting) and "\x1b" not in str(splitting)
    page = splitting._repr_html_()
    assert "<img" not in page and "&lt;img src=a&gt;<span>$</span>" in page


def test_it_prints_to_a_stream_that_knows_no_greek(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(fm.split(simplex_fit(), plain=True), flush=True)
    assert b"beta_V = " in sys.stdout.buffer.getvalue()


def test_a_huge_model_prints_without_its_constants():
    x = cp.Variable(100_000)
    rows = sp.eye_array(50_000, x.size) - sp.eye_array(50_000, x.size, k=1)
    splitting = fm.split(cp.Problem(cp.Minimize(cp.sum_squares(x)), [rows @ x == 1]), plain=True)
    assert "read .beta and .beta_v" in str(splitting) and "V" not in vars(splitting)


def test_rewritten_problems_keep_the_users_terms():
    y, z = cp.Variable(2, pos=True, name="y"), cp.Variable(2, complex=True, name="z")
    geometric = cp.Problem(cp.Minimize(1 / (y[0] * y[1])), [y[0] + y[1] <= 2])
    assert set(roles(fm.split(geometric, gp=True))) == {"1 / (y[0] * y[1])", "y[0] + y[1] <= 2"}
    complex_fit = cp.Problem(cp.Minimize(cp.norm1(z - 1j)), [cp.sum(z) == 2])
    assert roles(fm.split(complex_fit)) == {"norm1(z - 1j)": "f", "sum(z) == 2": "V"}
    assert y.value is None and z.value is None
    with pytest.raises(cp.DCPError, match="gp=True"):
        fm.split(geometric)
    with pytest.raises(cp.DCPError, match="quasiconvex"):
        fm.split(cp.Problem(cp.Minimize(cp.ceil(cp.Variable()))))
    with pytest.raises(TypeError, match="cvxpy.Problem"):
        fm.split(cp.norm1(y))


def test_a_splitting_from_f_g_and_v():
    class Distance(fm.Smooth):
        lipschitz = 1.0

        def value(self, x):
            return 0.5 * np.sum((x - B) ** 2)

        def gradient(self, x):
            return x - B

    splitting = fm.Splitting(None, Distance(), fm.Subspace.where(np.ones(30), 3.0))
    assert roles(splitting) == {"Distance": "g"} and "projected gradient" in str(splitting)
    assert_allclose(splitting.solve().x, B + 0.1 - B.mean(), atol=1e-5)


def test_a_run_is_plotted_against_its_bounds():
    figure = fm.split(simplex_fit(), plain=True).plot_bounds(50, ["residual"], relaxation=0.9)
    bound, run = (line.get_ydata() for line in figure.axes[0].lines)
    assert len(run) == 50 and not (run > bound).any()
    matplotlib.pyplot.close(figure)


def test_total_variation_keeps_its_name():
    X, Y = cp.Variable((3, 4), name="X"), cp.Variable((3, 4), name="Y")
    other = cp.norm1(X[0, 2:] - X[0, :2])
    cost = 2 * cp.tv(X) + cp.tv(X, Y - 1) + cp.tv(Y[0]) + other
    names = list(roles(fm.split(cp.Problem(cp.Minimize(cost)))))
    assert names == ["2 * tv(X)", "tv(X, Y - 1)", "tv(Y[0])", "norm1(X[0, 2:] - X[0, :2])"]


def test_a_geometric_objective_that_becomes_a_variable_keeps_its_name():
    x, t = cp.Variable(2, pos=True, name="x"), cp.Variable(pos=True, name="t")
    for cost, name in [(t, "t"), (cp.prod(x), "prod(x)")]:
        problem = cp.Problem(cp.Minimize(cost), [t >= x[0] * x[1], x >= 1])
        assert roles(fm.split(problem, gp=True))[name] == "g"
