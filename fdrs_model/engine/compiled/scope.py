"""Which programs the compiled core can hold."""

import numpy as np

from fdrs_model.core import native
from fdrs_model.engine.newton_methods import SPECTRAL
from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.box import Bounded
from fdrs_model.functions.custom import Custom
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Product, Sum
from fdrs_model.linear.dense import Dense, Kronecker

LARGEST_BLOCK = 140  # entries of a spectral function's matrix: its weights take the square of this
LARGEST_CONE = 2080  # of a semidefinite cone's, whose prox is compiled; its finish may be NumPy's


def is_large(term: Term) -> bool:
    """A smaller block is always quicker in the core."""
    return isinstance(term.function, PSDCone) and term.function.group > LARGEST_BLOCK


def _is_known(function: Function) -> bool:
    while isinstance(function, Bounded | Epigraph):
        function = function.inner
    most = LARGEST_CONE if isinstance(function, PSDCone) else LARGEST_BLOCK
    large = isinstance(function, SPECTRAL) and function.group > most
    # Of a function that it does not know, the core can ask the value and the prox, but no slope.
    needs_slope = function.smooth or isinstance(function, Separable | Custom | RemoteSum)
    return not large and (not needs_slope or native.knows(type(function).__name__))


def _dense_entries(linear: LinearMap) -> int:
    if isinstance(linear, Sum):
        return sum(map(_dense_entries, linear.parts))
    if isinstance(linear, Product):
        return _dense_entries(linear.outer) + _dense_entries(linear.inner)
    return linear.entries() if type(linear) in (Dense, Kronecker) else 0


def compiled_entries(program: Program) -> tuple[float, float]:
    """The numbers that the core would list, and those of them in dense matrices.
    Infinite if it cannot hold the program."""
    if native is None:
        return np.inf, np.inf
    entries, dense = program.size, 0
    for term in program.smooth + program.proximal:
        function = term.function
        if not (term.map.explicit and _is_known(function)):
            return np.inf, np.inf
        entries, dense = entries + term.map.entries(), dense + _dense_entries(term.map)
        if isinstance(function, QuadForm):
            entries += function.matrix.size
            dense += function.matrix.size * isinstance(function.matrix, np.ndarray)
    return entries, dense
