"""Wherever a solve is cut short, the next one reads the values that the parameters then hold."""

import contextlib
import os
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import fdrs_model as fm
from tests.canon.support import close, solve

CUTS = 20  # spread over all the lines that the call runs in these places
PLACES = tuple(os.path.join("fdrs_model", name) for name in ("canon", "solving"))


class Cut:
    """Raises at one line, as Ctrl-C would."""

    def __init__(self, line=None):
        self.line, self.count = line, 0

    def trace(self, frame, event, _):
        name = frame.f_code.co_filename
        if not any(place in name for place in PLACES) or name.endswith(
            ("scope.py", "interpreter.py")
        ):
            return None
        self.count += event == "line"
        if self.count == self.line:
            raise KeyboardInterrupt
        return self.trace

    def run(self, call):
        before = sys.gettrace()
        sys.settrace(self.trace)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                call()
        finally:
            sys.settrace(before)
        return self.count


def model(kind):
    """Its optimum is 3 · low² + 2 · low, which every parameter has a part in."""
    x, z = cp.Variable(2, pos=True), cp.Variable(complex=True)
    low, weight, rows = cp.Parameter(pos=True), cp.Parameter(pos=True), cp.Parameter(2, pos=True)
    cells = (np.arange(2), np.arange(2))
    scales = cp.Parameter((2, 2), sparsity=cells)
    cost = weight * x[0] + 2 * x[1]
    constraints = [x[0] >= low, cp.multiply(rows, x) >= low**2]
    if kind == "complex":
        cost += cp.abs(z - 1j * low)
    if kind == "plain":
        constraints.append(scales @ x >= 1)

    def assign(value):
        low.value, weight.value, rows.value = value, 3 * value, np.full(2, value)
        scales.value_sparse = sp.coo_array((np.full(2, 1 / value), cells), (2, 2))
        return 3 * value**2 + 2 * value

    return cp.Problem(cp.Minimize(cost), constraints), assign


CALLS = {
    "solve": lambda problem, gp: problem.solve(method="fdrs", gp=gp),
    "other rules": lambda problem, gp: problem.solve(method="fdrs", gp=not gp),
    "split": lambda problem, gp: fm.split(problem, gp=gp),
}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("before", [0, 1, 3])
@pytest.mark.parametrize(
    ("kind", "call"),
    [
        ("plain", "solve"),
        ("complex", "solve"),
        ("gp", "solve"),
        ("gp", "other rules"),
        ("gp", "split"),
    ],
)
def test_ctrl_c_at_any_line(kind, call, before):
    gp = kind == "gp"

    def cut_at(line):
        problem, assign = model(kind)
        for value in range(before):
            assign(1.0 + value)
            solve(problem, gp=gp)
        best = assign(5.0)
        lines = Cut(line).run(lambda: CALLS[call](problem, gp))
        best = assign(float(before or 1)) if line and line % 2 else best
        assert solve(problem, gp=gp) == close(best), line
        return lines

    for line in np.linspace(1, cut_at(None), CUTS, dtype=int):
        cut_at(int(line))


@pytest.mark.parametrize("kind", ["plain", "complex", "gp"])
@pytest.mark.parametrize("failing", ["solve", "gp", "qcp", "split", "conflict"])
def test_a_call_that_raised_leaves_no_stale_value(kind, failing):
    problem, assign = model(kind)
    for leaf in problem.parameters():
        assign(1.0)
        solve(problem, gp=kind == "gp")
        assign(2.0)
        leaf.save_value(None)
        with contextlib.suppress(cp.error.ParameterError, cp.error.DQCPError):
            if failing in ("split", "conflict"):
                getattr(fm, failing)(problem)
            else:
                problem.solve(method="fdrs", gp=failing == "gp", qcp=failing == "qcp")
        best = assign(2.0)
        assert solve(problem, gp=kind == "gp") == close(best)
