"""The core has no copy of a tuning constant: it is told each, from the module that owns it."""

from types import ModuleType

from fdrs_model.core import native
from fdrs_model.engine import anderson, balance, equilibration, lifted, magnitudes, metric
from fdrs_model.engine.compiled import runs, smo
from fdrs_model.engine.interior import iterate, stage, steps
from fdrs_model.engine.interior.barriers import base as barrier
from fdrs_model.engine.interior.barriers import (
    cone_shapes,
    corners,
    nonsymmetric,
    semidefinite,
    smooth,
)
from fdrs_model.engine.interior.systems import base as systems
from fdrs_model.engine.verdicts import foresight, scales, spread, stopping, tolerances
from fdrs_model.functions import epigraph, exponential, exponential_cone, roots, spectral
from fdrs_model.linear import fill, precision
from fdrs_model.projectors import base as projectors

_NAMED_AS_THEY_ARE = (
    *(anderson, balance, equilibration, lifted, magnitudes, metric, fill, precision),
    *(epigraph, exponential, exponential_cone, roots, spectral),
    *(iterate, stage, steps, cone_shapes, corners, nonsymmetric, semidefinite, smooth, smo, runs),
    *(foresight, scales, spread, stopping, tolerances),
)
OWNERS = {module.__name__.rpartition(".")[2]: module for module in _NAMED_AS_THEY_ARE}
OWNERS |= {"barrier": barrier, "systems": systems, "projectors": projectors}


def tune(owners: dict[str, ModuleType] = OWNERS) -> None:
    """A package above this one tells the core its own."""

    def look_up(name: str) -> float | None:
        owner, constant = name.split(".")
        return float(getattr(owners[owner], constant)) if owner in owners else None

    if native is not None:
        native.tune(look_up)
