"""The paper's two examples, at small sizes."""

import gzip
import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdrs_model as fm

matplotlib.use("Agg")
EXAMPLES = Path(__file__).parents[2] / "examples"
needs_split = pytest.mark.skipif(not hasattr(fm, "split"), reason="the example calls fm.split")


def run(name, *arguments):
    return runpy.run_path(str(EXAMPLES / name))["main"]([str(word) for word in arguments])


def test_rotated_subspaces(tmp_path):
    margins = run("rotated_subspaces.py", "--iterations", 50, "--plot", tmp_path / "slow.png")
    assert len(margins) == 4 and min(margins.values()) >= 1
    assert (tmp_path / "slow.png").stat().st_size


@needs_split
def test_svm_beta_v_needs_a_fifth_of_the_iterations(tmp_path):
    trial = run("svm_beta.py", "--rows", 100, "--exponents", -9, "--plot", tmp_path / "svm.png")[-9]
    assert 5 * trial.iterations("β_V") <= trial.iterations("β")
    assert (tmp_path / "svm.png").stat().st_size


@needs_split
def test_svm_reads_a_libsvm_file(tmp_path):
    with gzip.open(tmp_path / "two.gz", "wt") as file:
        file.write("+1 1:1 3:0.5 # a comment\n\n-1 2:1 3:0.5\n")
    constants = run("svm_beta.py", tmp_path / "two.gz", "--exponents", -1)[-1].constants
    assert_allclose([1 / constants["β"], 1 / constants["β_V"]], [1 + 1 / np.e, 1 - 1 / np.e])
