"""Telling, from a sample of rows, a program that penalizes differences on a grid."""

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, joined
from fdrs_model.linear.sparse import Sparse

SMALLEST = 2500  # variables. Fewer are factorized at once, and solved to more digits.
NARROWEST = 20  # a grid with a shorter side has a cheap banded factor
SAMPLED = 200
EDGES = 1.5  # for each node: two in a plane, and one where each variable is a chain of its own
COMMON = 0.1  # of the sample, for a stride to be one of the grid's


def is_too_wide(program: Program) -> bool:
    """Whether a factor is out of the question, or so dear that it is not even costed at first."""
    if program.size < SMALLEST or program.is_remote:
        return False
    terms = program.smooth + program.proximal
    if not all(term.map.explicit for term in terms):
        return True
    samples = {term: _strides(term) for term in terms if term.size > program.size / NARROWEST}
    sample = joined(list(samples.values()))
    strides, counts = np.unique(sample, return_counts=True)
    strides = strides[counts > COMMON * sample.size]
    if strides.size < 2 or not NARROWEST <= strides.max() <= program.size / NARROWEST:
        return False
    edges = sum(term.size * own.size / SAMPLED for term, own in samples.items())
    nodes = np.any([term.map.touched() for term, own in samples.items() if own.size], axis=0)
    return bool(edges > EDGES * np.count_nonzero(nodes))


def _strides(term: Term) -> Indices:
    """How far apart the two entries are, in the sampled rows that are differences."""
    if not (isinstance(term.map, Sparse) and term.function.finite):
        return np.zeros(0, dtype=int)
    matrix, rows = term.map.matrix, np.random.default_rng(0).integers(term.size, size=SAMPLED)
    first = matrix.indptr[rows[matrix.indptr[rows + 1] - matrix.indptr[rows] == 2]]
    first = first[matrix.data[first] == -matrix.data[first + 1]]
    return matrix.indices[first + 1] - matrix.indices[first]
