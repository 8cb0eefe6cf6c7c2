"""Whether the scaling and the factors of one program hold for another."""

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import pinned
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.selection import Selection


def same_matrices(old: Program, new: Program) -> bool:
    """Whether the two have one equilibration and one linear system."""
    if old is new:
        return True
    if (old.size, len(old.smooth), len(old.proximal)) != (
        new.size,
        len(new.smooth),
        len(new.proximal),
    ):
        return False
    pairs = zip(old.smooth + old.proximal, new.smooth + new.proximal, strict=True)
    return (
        np.array_equal(old.ridge, new.ridge)
        and all(_same_rows(a, b) for a, b in pairs)
        and all(_same_curvature(a, b) for a, b in zip(old.smooth, new.smooth, strict=True))
        and all(_same_equalities(a, b) for a, b in zip(old.proximal, new.proximal, strict=True))
    )


def _same_rows(a: Term, b: Term) -> bool:
    if type(a.function) is not type(b.function) or a.function.group != b.function.group:
        return False
    if a.map is b.map or not (isinstance(a.map, Selection) and isinstance(b.map, Selection)):
        return a.map is b.map
    return np.array_equal(a.map.indices, b.map.indices) and np.array_equal(
        a.map.scales, b.map.scales
    )


def _same_equalities(a: Term, b: Term) -> bool:
    """A variable may be fixed or freed, as that changes only the system's diagonal."""
    is_diagonal = a.function is b.function or isinstance(a.map, Selection)
    return is_diagonal or np.array_equal(pinned(a), pinned(b))


def _same_curvature(a: Term, b: Term) -> bool:
    if a.function is b.function:
        return True
    if isinstance(a.function, QuadForm) and isinstance(b.function, QuadForm):
        return a.function.matrix is b.function.matrix and a.function.scale == b.function.scale
    return np.array_equal(a.function.curvature(), b.function.curvature())
