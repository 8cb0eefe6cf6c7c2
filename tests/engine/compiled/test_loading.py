"""The package works without its core, and says why once, unless the user asked for that."""

import sys
import warnings

import cvxpy as cp
import pytest

from fdrs_model import core, method


@pytest.fixture(autouse=True)
def core_is_wanted(monkeypatch):
    monkeypatch.delenv("FDRS_COMPILED", raising=False)


def reason():
    native, absence = core._load()
    assert native is None
    return absence


def test_a_core_that_was_not_built(monkeypatch):
    monkeypatch.setitem(sys.modules, core.NAME, None)
    assert "not built" in reason()


def test_a_core_that_cannot_be_loaded(monkeypatch):
    def load(name):
        raise ImportError("GLIBCXX_9 not found")

    monkeypatch.setattr(core, "import_module", load)
    assert "GLIBCXX_9 not found" in reason()


def test_the_switch(monkeypatch):
    monkeypatch.setenv("FDRS_COMPILED", "0")
    assert reason() is None


def test_a_core_that_is_out_of_date(compiled, monkeypatch):
    monkeypatch.setattr(core, "fingerprint", lambda: -1)
    assert "older than its sources" in reason()


@pytest.mark.parametrize("absence", [None, "It was eaten."])
def test_only_the_first_solve_gives_the_reason(monkeypatch, absence):
    monkeypatch.setattr(core, "absence", absence)
    method._warn_once_without_core.cache_clear()
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            cp.Problem(cp.Minimize(cp.norm1(cp.Variable(2) - 1))).solve(method="fdrs")
    told = [(absence in str(warning.message), warning.filename) for warning in caught]
    assert told == ([(True, __file__)] if absence else [])
