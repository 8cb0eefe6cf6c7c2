"""A Program as the compiled core holds it, and which programs it can hold."""

from functools import partial
from typing import Any

import numpy as np

from fdrs_model.core import native
from fdrs_model.engine.compiled.tuning import tune
from fdrs_model.engine.finish.finish import SPECTRAL
from fdrs_model.engine.magnitudes import starting_units
from fdrs_model.engine.program import Program
from fdrs_model.engine.units import Units
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Bounded
from fdrs_model.functions.custom import Custom
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.linear.composite import parts_of
from fdrs_model.linear.fill import most_entries

LARGEST_BLOCK = 140  # entries of a spectral function's matrix: its weights take the square of this

tune()


def _is_known(function: Function) -> bool:
    while isinstance(function, Bounded | Epigraph):
        function = function.inner
    large = isinstance(function, SPECTRAL) and function.group > LARGEST_BLOCK
    return not (large or isinstance(function, Custom | RemoteSum))


def twin_entries(program: Program) -> tuple[float, float]:
    """The numbers that a twin would list, and those of them that NumPy keeps in a better form.
    Infinite if there can be no twin."""
    listed, structured = program.size, 0
    for term in program.smooth + program.proximal:
        if native is None or not (term.map.explicit and _is_known(term.function)):
            return np.inf, np.inf
        plain, heavy = (sum(part.entries() for part in parts) for parts in parts_of(term.map))
        listed, structured = listed + plain, structured + heavy
        if isinstance(term.function, QuadForm):
            size, dense = term.function.matrix.size, isinstance(term.function.matrix, np.ndarray)
            listed, structured = listed + size * (not dense), structured + size * dense
    return listed + structured, structured


class Twin:
    def __init__(self, program: Program, units: Units | None = None, analyses: Any = None) -> None:
        """`analyses` are an earlier twin's. Those of the same patterns are not made again."""
        self.program, self.analyses = program, analyses or native.Analyses(most_entries())
        self.core = native.Twin(program, self.analyses, units, partial(starting_units, program))
        self.units = units or Units(*self.core.units())
