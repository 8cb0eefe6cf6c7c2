"""The package works without its core, and will not use one that its sources have outgrown."""

import sys

import pytest

from fdrs_model import core


def test_a_core_that_was_not_built(monkeypatch):
    monkeypatch.setitem(sys.modules, "fdrs_model.core._core", None)
    assert core._load() is None


def test_the_switch(monkeypatch):
    monkeypatch.setenv("FDRS_COMPILED", "0")
    assert core._load() is None


def test_a_core_that_is_out_of_date(twins, monkeypatch):
    monkeypatch.setattr(core, "fingerprint", lambda: -1)
    with pytest.warns(UserWarning, match="Install the package again"):
        assert core._load() is None
