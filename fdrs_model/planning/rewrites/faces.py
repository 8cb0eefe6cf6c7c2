"""A semidefinite block with a singular constant part, as a smaller block and equalities.

If a constant principal submatrix of M has the null vectors N, then M ⪰ 0 forces M N = 0. Such a
cone has no inside, its multiplier need not exist, and a violation of ε moves the objective by √ε.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.box import Box
from fdrs_model.functions.spectral import PSDCone, smat, svec
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Matrix, Vector, largest
from fdrs_model.linear.precision import NEGLIGIBLE, ROUNDING
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Answer, Restore

LARGEST_SIDE = 60  # the change of basis has up to the fourth power of this in entries
MOST_BLOCKS = 100  # that are taken out of one term, each to be a term of its own
STIFF = 1e7  # times its size, which the multiplier gets along N to be semidefinite to about 1e-7


def _congruence(basis: Matrix) -> sp.csr_array:
    """The packed M ↦ basisᵀ M basis."""
    side = len(basis)
    i, j = np.triu_indices(side)
    factors = np.where(i == j, 1.0, np.sqrt(2))
    pack = sp.csr_array((factors, (np.arange(i.size), i * side + j)), (i.size, side**2))
    places = np.empty((side, side), dtype=np.intp)
    places[i, j] = places[j, i] = np.arange(i.size)
    unpack = Selection(places.ravel(), 1 / factors[places.ravel()], i.size).to_sparse()
    return sp.csr_array(pack @ sp.kron(sp.csr_array(basis.T), sp.csr_array(basis.T)) @ unpack)


def _adapted_basis(constant: Mask, values: Matrix) -> tuple[Matrix, Mask]:
    """Vectors as columns, and which of them are null vectors of a constant principal submatrix."""
    basis, null = np.eye(len(values)), np.zeros(len(values), dtype=bool)
    left = np.flatnonzero(constant.diagonal()).tolist()
    while left:
        clique: list[int] = []
        for index in left:
            clique += [index] if constant[index, clique].all() else []
        left, key = [index for index in left if index not in clique], np.ix_(clique, clique)
        units = np.sqrt(np.abs(values[key].diagonal()))
        units = np.where(units > 0, units, 1.0)
        spectrum, vectors = np.linalg.eigh(values[key] / units / units[:, None])
        if (own := np.abs(spectrum) <= ROUNDING * len(clique)).any():
            basis[key] = vectors * (np.abs(vectors) > NEGLIGIBLE) / units[:, None]
            null[clique] = own
    return basis, null


class _Face:
    """One block: `terms` stand for it."""

    def __init__(self, term: Term, rows: Indices, basis: Matrix, null: Mask) -> None:
        self.rows, self._null, self._change = rows, basis[:, null], _congruence(basis)
        matrix, offset = term.map.rows(rows).to_sparse(), term.offset[rows]
        changed, sizes = self._change @ matrix, abs(self._change) @ abs(matrix)
        changed = sp.csr_array(changed * (abs(changed) > NEGLIGIBLE * sizes))
        changed.eliminate_zeros()
        shift = self._change @ offset
        shift *= np.abs(shift) > NEGLIGIBLE * (abs(self._change) @ np.abs(offset))
        i, j = np.triu_indices(null.size)
        kept = np.flatnonzero(~null[i] & ~null[j])
        held = np.flatnonzero((null[i] | null[j]) & ((np.diff(changed.indptr) > 0) | (shift != 0)))
        self.terms: dict[Term, Indices] = {}
        zeros = np.zeros(held.size)
        for function, own in ((PSDCone(int((~null).sum())), kept), (Box(zeros, zeros), held)):
            if own.size:
                self.terms[Term(function, Sparse(changed[own]), shift[own], term.sources)] = own

    def dual(self, duals: dict[Term, Vector]) -> Vector:
        changed = np.zeros(self.rows.size)
        for term, own in self.terms.items():
            changed[own] = duals.get(term, 0.0)
        dual, along = changed @ self._change, svec(self._null @ self._null.T)
        return dual - STIFF * largest(dual) / largest(along) * along


def _faces(term: Term) -> list[_Face]:
    cone = term.function
    if (
        not isinstance(cone, PSDCone)
        or cone.side > LARGEST_SIDE
        or term.selection
        or not term.map.explicit
    ):
        return []
    constant = smat(term.map.squares(np.ones(term.map.shape[1])), cone.side) == 0
    blocks = np.flatnonzero(constant.diagonal(axis1=1, axis2=2).any(axis=1))
    if not 0 < blocks.size <= MOST_BLOCKS:
        return []
    values, faces = smat(term.offset, cone.side), []
    for block in blocks:
        basis, null = _adapted_basis(constant[block], values[block])
        if null.any():
            faces.append(_Face(term, block * cone.group + np.arange(cone.group), basis, null))
    return faces


def on_faces(terms: list[Term]) -> tuple[list[Term], Restore] | None:
    found = {term: faces for term in terms if (faces := _faces(term))}
    if not found:
        return None
    new, rests = [term for term in terms if term not in found], {}
    for term, faces in found.items():
        new += [part for face in faces for part in face.terms]
        rows = np.setdiff1d(np.arange(term.size), np.concatenate([face.rows for face in faces]))
        if rows.size:
            rests[term] = replace(term, map=term.map.rows(rows), offset=term.offset[rows]), rows
            new.append(rests[term][0])

    def restore(answer: Answer) -> Answer:
        duals = dict(answer.duals)
        for term, faces in found.items():
            dual = duals[term] = np.zeros(term.size)
            if term in rests:
                dual[rests[term][1]] = answer.duals.get(rests[term][0], 0.0)
            for face in faces:
                dual[face.rows] = face.dual(answer.duals)
        return replace(answer, duals=duals)

    return new, restore
