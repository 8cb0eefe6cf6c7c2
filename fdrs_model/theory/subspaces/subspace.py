"""V as users build or subclass it."""

from typing import Any

from fdrs_model.theory.subspaces.base import Constrained, Projection
from fdrs_model.theory.subspaces.consensus import Consensus
from fdrs_model.theory.subspaces.given import given_equalities
from fdrs_model.theory.subspaces.span import Span
from fdrs_model.theory.subspaces.whole import WholeSpace


class Subspace(Projection):
    """A linear subspace of Rⁿ, or a shifted one, with its Euclidean projection.

    Build one with `where`, `span` or `consensus`, or subclass it: set `size`, write `project`, and
    write `tangent` too if it can be done with less than two projections.
    """

    @staticmethod
    def where(A: Any, b: Any = None) -> Projection:
        """{x : Ax = b}, for an array, a sparse matrix or a SciPy LinearOperator. No b means 0."""
        return given_equalities(A, b)

    @staticmethod
    def span(vectors: Any) -> Projection:
        """The span of a list of vectors, or of the rows of a matrix."""
        return Span(given_equalities(vectors, None))

    @staticmethod
    def consensus(copies: int, size: int) -> Projection:
        """{(x, …, x)}: equal copies of a vector of `size` entries, laid end to end."""
        return Consensus(copies, size)


for kind in (Constrained, Span, Consensus, WholeSpace):  # so that each is a Subspace to its user
    Subspace.register(kind)
