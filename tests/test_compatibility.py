"""Importing the package beside versions of CVXPY that it was not tested with."""

import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import cvxpy as cp
import pytest
from cvxpy.lin_ops import lin_utils

from fdrs_model.compatibility import REQUIREMENT, TESTED, checking_cvxpy, missing_names

ROOT = Path(__file__).parents[1]
NEWER = "1.99.0"


@pytest.fixture
def newer(monkeypatch):
    monkeypatch.setattr(cp, "__version__", NEWER)


def test_the_declared_bound_is_the_tested_one():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    major, minor = TESTED
    assert f"cvxpy>={major}.{minor},<{major}.{minor + 1}" == REQUIREMENT
    assert REQUIREMENT in project["dependencies"]
    assert not missing_names()


def test_a_newer_one_warns_at_the_users_import_and_solves():
    code = (
        f"import cvxpy as cp; cp.__version__ = '{NEWER}'\n"
        "import fdrs_model\n"
        "x = cp.Variable()\n"
        "print(cp.Problem(cp.Minimize(cp.square(x - 3)), [x <= 1]).solve(method='fdrs'))"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert "<string>:2: UserWarning" in run.stderr and NEWER in run.stderr
    assert float(run.stdout) == pytest.approx(4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", ["1.9.0", "1.9.12", "1.9.5.dev3+g1"])
def test_a_tested_one_is_silent(version, monkeypatch):
    monkeypatch.setattr(cp, "__version__", version)
    with checking_cvxpy():
        pass


@pytest.mark.parametrize("version", ["1.10.0.dev9+g1", "1.10.0rc1", "2.0.0", "0.0.0-dev0"])
def test_any_later_or_unbuilt_one_warns(version, monkeypatch):
    monkeypatch.setattr(cp, "__version__", version)
    with pytest.warns(UserWarning, match="tested with CVXPY 1.9"), checking_cvxpy():
        pass


def test_an_older_one_is_refused(monkeypatch):
    monkeypatch.setattr(cp, "__version__", "1.8.2")
    with pytest.raises(ImportError, match="found 1.8.2.*cvxpy-base"), checking_cvxpy():
        pass


def test_each_missing_attribute_is_named_before_anything_is_imported(newer, monkeypatch):
    monkeypatch.delattr(cp.Problem, "_solve_solver_path")
    monkeypatch.delattr(lin_utils, "mul_expr")
    named = r"lacks Problem._solve_solver_path, cvxpy.lin_ops.lin_utils.mul_expr\. .*pip install"
    with pytest.raises(ImportError, match=named), checking_cvxpy():
        pytest.fail("went on")


@pytest.mark.parametrize(
    "line",
    [
        "import cvxpy.atoms.gone",
        "from cvxpy.atoms.pnorm import gone",
        "cp.gone",
        "cp.Problem.gone",
        "cp.Variable().gone",
    ],
)
def test_a_name_that_an_import_misses_is_named(line, newer):
    with pytest.raises(ImportError, match=f"CVXPY {NEWER}. It lacks .*gone"), checking_cvxpy():
        exec(line)


def test_other_errors_are_not_blamed_on_cvxpy(newer):
    with pytest.raises(ModuleNotFoundError, match="^No module"), checking_cvxpy():
        import_module("cvxpy_lookalike")
    with pytest.raises(AttributeError), checking_cvxpy():
        _ = sys.gone
