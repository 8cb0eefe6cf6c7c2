"""A Program as the compiled core holds it, and which programs it can hold."""

from functools import partial
from typing import Any

from fdrs_model.core import native
from fdrs_model.engine.compiled.tuning import tune
from fdrs_model.engine.finish.finish import SPECTRAL
from fdrs_model.engine.magnitudes import starting_units
from fdrs_model.engine.program import Program
from fdrs_model.engine.units import Units
from fdrs_model.functions.box import Bounded
from fdrs_model.functions.custom import Custom
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.functions.term import Term

LARGEST_BLOCK = 140  # entries of a spectral function's matrix: its weights take the square of this

tune()


def _entries(term: Term) -> float:
    function = term.function
    while isinstance(function, Bounded | Epigraph):
        function = function.inner
    if not term.map.explicit or isinstance(function, Custom | RemoteSum):
        return float("inf")
    if isinstance(function, SPECTRAL) and function.group > LARGEST_BLOCK:
        return float("inf")
    return term.map.entries() + (function.matrix.size if isinstance(function, QuadForm) else 0)


def twin_entries(program: Program) -> float:
    """How many numbers a twin would list. Infinite if there can be none."""
    if native is None:
        return float("inf")
    return program.size + sum(map(_entries, program.smooth + program.proximal))


class Twin:
    def __init__(self, program: Program, units: Units | None = None, analyses: Any = None) -> None:
        """`analyses` are an earlier twin's. Those of the same patterns are not made again."""
        self.program, self.analyses = program, analyses or native.Analyses()
        self.core = native.Twin(program, self.analyses, units, partial(starting_units, program))
        self.units = units or Units(*self.core.units())
