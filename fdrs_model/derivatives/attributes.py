"""What a parameter's attributes make of its gradient."""

from typing import Any

import numpy as np

MIRRORED = ("symmetric", "hermitian", "PSD", "NSD")


def is_mirrored(parameter: Any) -> bool:
    return any(parameter.attributes[name] for name in MIRRORED) and parameter.ndim > 1


def allowed_part(parameter: Any, array: Any) -> Any:
    """Its projection on the directions in which the parameter can move. It may be a stack."""
    if not parameter.is_complex():
        array = array.real
    elif parameter.is_imag():
        array = 1j * array.imag
    if is_mirrored(parameter):
        return 0.5 * (array + array.mT.conj())
    if parameter.attributes["diag"]:
        return array * np.eye(parameter.shape[0])
    if parameter.sparse_idx is None:
        return array
    pattern = np.zeros(parameter.shape)
    pattern[tuple(parameter.sparse_idx)] = 1.0
    return array * pattern


def by_free_entries(parameter: Any, gradient: Any) -> Any:
    """CVXPY's meaning: an entry off the diagonal counts for its mirror image too."""
    gradient = allowed_part(parameter, gradient)
    return gradient * (2 - np.eye(parameter.shape[-1])) if is_mirrored(parameter) else gradient
