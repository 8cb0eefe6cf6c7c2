"""Functions that a parameter scales: by their weights or, for balls, by their radii."""

from dataclasses import replace
from typing import Any

import numpy as np

from fdrs_model.canon.templates.weights import SCALED
from fdrs_model.functions.base import Function
from fdrs_model.functions.custom import CustomProximable, CustomSmooth
from fdrs_model.functions.norms import Ball1, Ball2
from fdrs_model.functions.singular import NuclearNorm, SpectralNorm
from fdrs_model.functions.spectral import LambdaMax, NegLogDet
from fdrs_model.linear.arrays import Vector

WEIGHTED = (NuclearNorm, SpectralNorm, LambdaMax, NegLogDet, CustomProximable, CustomSmooth)
FIELDS: dict[type, tuple[str, ...]] = {
    **SCALED,
    **dict.fromkeys(WEIGHTED, ("weight",)),
    **dict.fromkeys((Ball1, Ball2), ("radius",)),
}


def scaled(function: Function, factors: Vector) -> Function:
    """With a factor for each group."""

    def times(field: Any) -> Any:
        if not isinstance(field, np.ndarray):
            return field * float(factors[0])
        return field * (factors if field.ndim == 1 else factors[:, None])

    return replace(function, **{k: times(getattr(function, k)) for k in FIELDS[type(function)]})
