"""Blocks that hold a Hermitian matrix are projected at half their side."""

import numpy as np
import pytest

from fdrs_model.engine.compiled.engine import CompiledEngine
from fdrs_model.engine.program import Program
from fdrs_model.functions.spectral import PSDCone, svec
from fdrs_model.functions.term import Term
from fdrs_model.linear.selection import identity

COUNT = 10


def blocks(kind, n):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((COUNT, n, n)) + 1j * rng.standard_normal((COUNT, n, n))
    full = root + root.conj().mT
    matrices = {
        "tiny": 1e-30 * full,
        "mostly inside": full + np.sqrt(n) * np.eye(n),
        "of rank one": -root[..., :1] @ root[..., :1].conj().mT + 1e-3 * np.eye(n),
        "real": full.real,
        "imaginary": 1j * full.imag,
        "diagonal": full * np.eye(n),
        "checkered": full * (np.add.outer(np.arange(n), np.arange(n)) % 2 == 0),
        "zero": 0 * full,
    }.get(kind, full)
    both = np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
    both[:, -1, -1] += 1e-9 * (kind == "nearly")
    return both


@pytest.fixture(params=["NumPy", "core"])
def project(request):
    def in_core(cone, v):
        zeros, free = np.zeros(v.size), np.full(v.size, np.inf)
        terms = (Term(cone, identity(v.size), zeros),)
        program = Program(0.0, zeros, zeros, zeros, (), terms, -free, free)
        return CompiledEngine(program).core.prox(0, v, np.ones(v.size))

    if request.param == "NumPy":
        return lambda cone, v: cone.prox(v, np.ones(v.size))
    request.getfixturevalue("compiled")
    return in_core


@pytest.mark.parametrize("n", [5, 12])
@pytest.mark.parametrize(
    "kind",
    [
        *("full", "tiny", "mostly inside", "of rank one", "real", "imaginary"),
        *("diagonal", "checkered", "zero", "nearly"),
    ],
)
def test_the_projection_is_that_of_the_real_matrix(project, kind, n):
    both = blocks(kind, n)
    values, vectors = np.linalg.eigh(both)
    known = svec(vectors * np.maximum(values, 0)[:, None] @ vectors.mT)
    assert np.abs(project(PSDCone(2 * n), svec(both)) - known).max() <= 1e-13 * np.abs(both).max()
