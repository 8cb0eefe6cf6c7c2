"""Small problems, and loops of them, beside the quickest built-in solver that gets them right.

A job yields problems: new ones, or one whose parameters change. Only the time inside `solve`
counts, that of the first solve included.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from benchmarks.measuring import TOLERANCE, solve, violation
from benchmarks.models import design
from benchmarks.peers import PEERS

Job = Callable[[np.random.Generator], Iterator[cp.Problem]]
JOBS: list[Job] = []
REPEATS = 2  # the quicker run counts, so that imports and compilers do not


def job(generator: Job) -> Job:
    JOBS.append(generator)
    return generator


def returns(rng: np.random.Generator, days: int, assets: int) -> np.ndarray:
    """Daily returns in percent, with three factors and heavy tails."""
    common = 0.6 * rng.standard_normal((days, 3)) @ rng.random((3, assets))
    return 0.05 + common + rng.standard_t(5, (days, assets)) * rng.uniform(0.5, 1.5, assets)


# A new problem each time


@job
def diets(rng):
    for _ in range(40):
        contents = rng.lognormal(size=(20, 50)) * rng.lognormal(0, 2, (20, 1))
        x, need = cp.Variable(50, nonneg=True), 8 * contents.mean(axis=1)
        limits = [contents @ x >= need, contents @ x <= 2 * need, x <= 3]
        yield cp.Problem(cp.Minimize(rng.uniform(1, 9, 50) @ x), limits)


@job
def bounded_fits(rng):
    for _ in range(40):
        x = cp.Variable(20)
        misfit = cp.sum_squares(rng.normal(size=(30, 20)) @ x - rng.normal(size=30))
        yield cp.Problem(cp.Minimize(misfit), [x >= 0, x <= 1])


@job
def risk_limits(rng):
    for _ in range(40):
        R, w = returns(rng, 500, 40), cp.Variable(40, nonneg=True)
        risk = cp.norm(np.linalg.cholesky(np.cov(R.T)).T @ w)
        limits = [cp.sum(w) == 1, risk <= R.mean(axis=1).std()]
        yield cp.Problem(cp.Maximize(R.mean(axis=0) @ w), limits)


@job
def risk_budgets(rng):
    for _ in range(15):
        R, w, level = returns(rng, 500, 20), cp.Variable(20), cp.Variable()
        shortfall = level + cp.sum(cp.pos(-R @ w - level)) / 25
        yield cp.Problem(cp.Minimize(shortfall), [cp.sum(cp.log(w)) >= 0])


@job
def classifiers(rng):
    for _ in range(20):
        X, w = design(rng, 200, 20), cp.Variable(20)
        labels = np.sign(X[:, :5].sum(axis=1) + 2 * rng.logistic(size=200))
        loss = cp.sum(cp.logistic(-cp.multiply(labels, X @ w)))
        yield cp.Problem(cp.Minimize(loss + cp.norm1(w)))


@job
def stability_proofs(rng):
    for _ in range(20):
        plants = -np.eye(6) + 0.15 * rng.normal(size=(3, 6, 6))
        P = cp.Variable((6, 6), symmetric=True)
        decays = [A.T @ P + P @ A << -2 * np.eye(6) for A in plants]
        yield cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(6), *decays])


@job
def channel_capacities(rng):
    for _ in range(30):
        P, x = rng.dirichlet(np.full(12, 0.5), 10).T, cp.Variable(10, nonneg=True)
        information = (P * np.log(P)).sum(axis=0) @ x + cp.sum(cp.entr(P @ x))
        yield cp.Problem(cp.Maximize(information), [cp.sum(x) == 1])


# One problem, with new parameters


@job
def frontier(rng):
    R, w, aversion = returns(rng, 1000, 60), cp.Variable(60, nonneg=True), cp.Parameter(nonneg=True)
    cost = aversion * cp.quad_form(w, np.cov(R.T)) - R.mean(axis=0) @ w + 1
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1])
    for aversion.value in np.geomspace(1e-3, 1, 150):
        yield problem


@job
def backtest(rng):
    R, w, trade = returns(rng, 400, 50) / 100, cp.Variable(50), cp.Variable(50)
    forecast, held = cp.Parameter(50), cp.Parameter(50)
    root, impact = cp.Parameter((50, 50)), cp.Parameter(50, nonneg=True)
    cost = 5 * cp.sum_squares(root @ w) + 5e-4 * cp.norm1(trade) + impact @ cp.abs(trade) ** 1.5
    limits = [w == held + trade, cp.sum(w) == 1, cp.norm1(w) <= 2]
    problem = cp.Problem(cp.Maximize(forecast @ w - cost), limits)
    for day in range(250, 400):
        past = R[day - 250 : day]
        forecast.value, impact.value = past.mean(axis=0), past.std(axis=0) / 10
        root.value, held.value = np.linalg.cholesky(np.cov(past.T)).T, rng.dirichlet(np.ones(50))
        yield problem


@job
def rolling_cvar(rng):
    R, past = returns(rng, 1250, 25), cp.Parameter((250, 25))
    w, level = cp.Variable(25, nonneg=True), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-past @ w - level)) / 12.5
    problem = cp.Problem(cp.Minimize(shortfall), [cp.sum(w) == 1, w <= 0.2])
    for day in range(250, 1250, 10):
        past.value = R[day - 250 : day]
        yield problem


@job
def controller(rng):
    A, B = np.kron(np.eye(2), [[1, 0.1], [0, 1]]), np.kron(np.eye(2), [[0.005], [0.1]])
    now, x, u = cp.Parameter(4), cp.Variable((4, 21)), cp.Variable((2, 20))
    limits = [x[:, 0] == now, x[:, 1:] == A @ x[:, :-1] + B @ u]
    limits += [cp.abs(u) <= 1, cp.abs(x[1::2, 1:]) <= 1.5]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + 0.1 * cp.sum_squares(u)), limits)
    for k in range(400):
        a, b = k / 25, k / 40
        now.value = np.array([3 * np.cos(a), -np.sin(a), 2 * np.sin(b), 0.5 * np.cos(b)])
        yield problem


@job
def home_battery(rng):
    load, price, flow = cp.Parameter(48), cp.Parameter(48), cp.Variable(48)
    limits = [cp.abs(flow) <= 1, cp.cumsum(flow) >= 0, cp.cumsum(flow) <= 6]
    bill = price @ flow + 0.05 * cp.norm1(flow) + 20 * cp.max(load + flow)
    problem, hours = cp.Problem(cp.Minimize(bill), limits), np.linspace(0, 2 * np.pi, 48)
    for _ in range(200):
        daily = rng.uniform(4, 5) - 0.7 * np.cos(hours) - 0.4 * np.sin(2 * hours)
        load.value = price.value = daily + 0.05 * rng.normal(size=48).cumsum()
        yield problem


@job
def path_planning(rng):
    """Sequential convex programming: the obstacle's half-planes move each round."""
    path, normal, offset = cp.Variable((40, 2)), cp.Parameter((40, 2)), cp.Parameter(40)
    steps = cp.norm(cp.diff(path), axis=1)
    limits = [path[0] == [-2, 0], path[-1] == [2, 0], steps <= 0.2]
    limits.append(cp.sum(cp.multiply(normal, path), axis=1) >= offset)
    problem = cp.Problem(cp.Minimize(cp.sum(steps) + cp.sum_squares(cp.diff(path, 2))), limits)
    for radius in np.linspace(0.3, 1.2, 100):
        angles = np.linspace(np.pi, 0, 40) + 0.01 * rng.normal(size=40)
        normal.value, offset.value = np.c_[np.cos(angles), np.sin(angles)], np.full(40, radius)
        yield problem


@job
def circle_packing(rng):
    """A convex-concave procedure: each pair has a constraint with a parameter of its own."""
    centres, near = cp.Variable((10, 2)), rng.normal(size=(10, 2))
    normals = {(i, j): cp.Parameter(2) for i in range(10) for j in range(i)}
    apart = [normal @ (centres[i] - centres[j]) >= 2 for (i, j), normal in normals.items()]
    problem = cp.Problem(cp.Minimize(cp.max(cp.abs(centres))), apart)
    for _ in range(60):
        near += 0.05 * rng.normal(size=near.shape)
        for (i, j), normal in normals.items():
            normal.value = (near[i] - near[j]) / np.linalg.norm(near[i] - near[j])
        yield problem


@dataclass(frozen=True)
class Loop:
    seconds: float  # for one solve, on average
    values: np.ndarray  # NaN where the answer was not optimal or not feasible

    def agrees(self, truth: np.ndarray) -> bool:
        allowed = TOLERANCE * np.maximum(abs(truth), np.nanmedian(abs(truth)))
        return bool((abs(self.values - truth) <= allowed)[np.isfinite(truth)].all())


def run(problems: Job, solver: str) -> Loop:
    seconds, values = 0.0, []
    for problem in problems(np.random.default_rng(0)):
        start = time.perf_counter()
        try:
            solve(problem, solver)
        except cp.SolverError:
            return Loop(np.inf, np.array(np.nan))
        seconds += time.perf_counter() - start
        right = problem.status == cp.OPTIMAL and violation(problem) <= TOLERANCE
        values.append(problem.value if right else np.nan)
    return Loop(seconds / len(values), np.array(values))


def compare(problems: Job) -> tuple[float, str, float]:
    """Our seconds, infinite if an answer is off Clarabel's; the quickest correct peer, and its."""
    solvers = [solver for solver in PEERS if solver in cp.installed_solvers()]
    with warnings.catch_warnings(action="ignore"):
        loops = {
            solver: min((run(problems, solver) for _ in range(REPEATS)), key=lambda r: r.seconds)
            for solver in [*solvers, "FDRS"]
        }
    truth = loops["CLARABEL"].values
    seconds = {name: loop.seconds if loop.agrees(truth) else np.inf for name, loop in loops.items()}
    peer = min(solvers, key=seconds.__getitem__)
    return seconds["FDRS"], peer, seconds[peer]
