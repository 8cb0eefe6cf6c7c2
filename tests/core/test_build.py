"""What setuptools makes of a copy of the project."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import pytest

from fdrs_model.core import sources

ROOT = Path(__file__).parents[2]
CORE = Path("fdrs_model/core/_core" + sysconfig.get_config_var("EXT_SUFFIX"))


@pytest.fixture
def project(tmp_path):
    pytest.importorskip("pybind11")
    pytest.importorskip("setuptools", minversion="74.1")
    built = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
    shutil.copytree(ROOT / "fdrs_model", tmp_path / "fdrs_model", ignore=built)
    for name in ("pyproject.toml", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    return tmp_path


def run(project, code, *arguments):
    environment = os.environ | {"CC": "false", "CXX": "false"}
    command = [sys.executable, "-c", code, *arguments]
    subprocess.run(command, cwd=project, env=environment, check=True, capture_output=True)


def test_the_source_distribution_holds_all_of_the_core(project):
    run(project, "from setuptools import build_meta; build_meta.build_sdist('dist')")
    with tarfile.open(next(project.glob("dist/*"))) as archive:
        held = {name.partition("/")[2] for name in archive.getnames()}
    assert {path.relative_to(ROOT).as_posix() for path in sources.files()} <= held


@pytest.mark.skipif(sys.platform == "win32", reason="CXX does not choose the compiler")
def test_a_build_that_fails_leaves_no_earlier_core(project):
    earlier = [project / CORE, project / "lib" / CORE]
    for path in earlier:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    run(project, "from setuptools import setup; setup()", "build_ext", "-i", "-b", "lib")
    assert not any(path.exists() for path in earlier)
