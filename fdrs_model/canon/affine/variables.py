"""Where each variable lives in the vector x."""

from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.canon.affine.pieces import Affine, Entries, variable
from fdrs_model.canon.expressions.constants import all_finite
from fdrs_model.canon.expressions.evaluation import flat
from fdrs_model.canon.expressions.naming import printable
from fdrs_model.canon.expressions.novelties import lists_coordinates
from fdrs_model.linear.arrays import Indices, Vector

KEPT = 2500  # entries of a matrix whose triangles take longer to set up than to use
HALF_ROOT = 0.5**0.5


@dataclass(frozen=True, eq=False)
class Placement:
    """Entry cells[k] (entry k if None) of the variable is x[columns[k]]; the rest are zero."""

    leaf: Any
    cells: Indices | None
    columns: Indices
    width: int

    def affine(self) -> Affine:
        if self.cells is None:
            return variable(self.columns)
        entries = Entries(self.cells, self.columns, np.ones(self.columns.size))
        return Affine((entries,), np.zeros(self.leaf.size))

    def value(self, x: Vector) -> Any:
        if self.leaf.attributes["diag"] and self.leaf.ndim == 2:
            return sp.diags_array(x[self.columns])
        entries = x[self.columns]
        if self.cells is not None:
            entries = np.bincount(self.cells, entries, self.leaf.size)
        return entries.reshape(self.leaf.shape, order="F")

    def marked(self, attribute: str) -> Indices:
        """The columns that are integer, or boolean."""
        entries = marked(self.leaf, attribute)
        return self.columns[entries if self.cells is None else np.isin(self.cells, entries)]

    def load(self, x: Vector) -> bool:
        """Put the variable's present value into x, if it has a usable one."""
        held = self.leaf.value if self.leaf.sparse_idx is None else self.leaf.value_sparse
        if held is None or not all_finite(entries := flat(held)):
            return False
        x[self.columns] = entries if self.cells is None else entries[self.cells]
        return True


def is_marked(leaf: Any) -> bool:
    """Whether any of its entries is integer or boolean."""
    if leaf.attributes["integer"] is leaf.attributes["boolean"] is False:
        return False
    return bool(marked(leaf, "integer").size or marked(leaf, "boolean").size)


def marked(leaf: Any, attribute: str) -> Indices:
    """The entries that have the attribute: a flag, or indices by axis or by entry."""
    if isinstance(mark := leaf.attributes[attribute], bool | np.bool_) or not np.size(mark):
        return np.arange(leaf.size if np.size(mark) and mark else 0)
    by_entry = not isinstance(mark, tuple) and lists_coordinates()
    try:
        axes = tuple(np.transpose(mark) if by_entry else mark)
        return np.ravel_multi_index(axes, leaf.shape or (1,), order="F").ravel()
    except (TypeError, ValueError):
        form, part = ("tuple", "entry") if by_entry else ("sequence", "axis")
        raise ValueError(
            f"The variable '{printable(leaf.name())}' has {attribute}={mark!r}, which does not fit "
            f"its shape {leaf.shape}. Give one {form} of indices for each {part}."
        ) from None


def place(leaf: Any, start: int) -> Placement:
    attributes, shape = leaf.attributes, leaf.shape
    if attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
        upper, lower = triangles(shape)
        columns = np.empty(leaf.size, dtype=np.intp)
        columns[upper] = columns[lower] = start + np.arange(upper.size)
        return Placement(leaf, None, columns, upper.size)
    if attributes["diag"]:
        cells = np.diagonal(positions(shape), axis1=-2, axis2=-1).ravel()
    elif leaf.sparse_idx is not None:
        cells = positions(shape)[tuple(leaf.sparse_idx)]
    else:
        size = prod(shape)
        return Placement(leaf, None, np.arange(start, start + size), size)
    return Placement(leaf, cells, start + np.arange(cells.size), cells.size)


def positions(shape: tuple[int, ...]) -> Indices:
    """Each entry's place in the flattened expression."""
    return np.arange(prod(shape)).reshape(shape, order="F")


kept_positions = lru_cache(maxsize=8)(positions)  # x[i] in a loop asks for the same ones each time


def triangles(shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The upper triangle's places and their mirror images, one matrix of a batch after another."""
    return (_kept_triangles if prod(shape) <= KEPT else _triangles)(shape)


def _triangles(shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    rows, columns = np.triu_indices(shape[-1])
    places = positions(shape).reshape(-1, shape[-1], shape[-1], order="F")
    return places[:, rows, columns].ravel(), places[:, columns, rows].ravel()


_kept_triangles = lru_cache(maxsize=16)(_triangles)


def svec(matrix: Affine, shape: tuple[int, ...]) -> Affine:
    """The symmetric part's upper triangle, scaled so that lengths are kept."""
    upper, lower = triangles(shape)
    both = matrix.take(upper) + matrix.take(lower)
    return both.scaled(np.where(upper == lower, 0.5, HALF_ROOT)).tidy()


def unsvec(vector: Vector, shape: tuple[int, ...]) -> Any:
    upper, lower = triangles(shape)
    entries = np.empty(prod(shape))
    entries[upper] = entries[lower] = vector * np.where(upper == lower, 1.0, HALF_ROOT)
    return entries.reshape(shape, order="F")
