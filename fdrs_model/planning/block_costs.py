"""What an interior-point step would cost on semidefinite blocks, in each engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrs_model.engine.compiled.costs import written_cost
from fdrs_model.engine.compiled.scope import LARGEST_CONE, is_large
from fdrs_model.engine.program import Program
from fdrs_model.functions.spectral import PSDCone, hermitian_halves
from fdrs_model.functions.term import Term
from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.memory import most_entries
from fdrs_model.linear.prices import ENTRY, FLOP, price
from fdrs_model.linear.selection import Selection

TERM_CALLS, BLOCK_CALLS = 1000, 100  # in NumPy, which takes the Gram matrix of each block alone
SQUARE_PASSES, CUBE_FLOPS = 450, 240  # there, for a block's decompositions and congruences
PAIR_PASSES, COLUMN_PASSES = 8, 6  # for a pair of the map's entries, or to multiply a column out
COPIES = 4  # of the weights that the core writes out: in the barrier, the system and the factor


@dataclass(frozen=True, eq=False)
class Blocks:
    """The sizes of each block of one term, or of each clique of one block."""

    sides: Vector
    entries: Vector  # of its rows of the map
    columns: Vector  # that those read

    @staticmethod
    def of(term: Term, left_out: int = 0) -> "Blocks":
        cone: Any = term.function
        count = term.size // cone.group
        entries, ones = term.map.entries() / count, np.ones(count - left_out)
        columns = max(min(entries, np.count_nonzero(term.map.touched())), 1)
        return Blocks(cone.side * ones, entries * ones, columns * ones)


def in_core(blocks: list[Blocks], border: float) -> float:
    """The `border` counts the unknowns that may join distant blocks, and fill the factor in."""
    sides = np.concatenate([own.sides for own in blocks])
    columns = np.concatenate([own.columns for own in blocks])
    rows = sides * (sides + 1) / 2
    if rows.max() > LARGEST_CONE or COPIES * (rows @ np.maximum(rows, columns)) > most_entries():
        return np.inf
    filled = price(flops=max(float(rows.sum()), border) * border**2)
    return float(written_cost(sides, columns).sum()) + filled


def in_numpy(blocks: list[Blocks], unknowns: int) -> float:
    """With a dense factor over the `unknowns`."""
    total = cholesky.factor_cost(unknowns)
    for own in blocks:
        squares, cubes = own.sides**2, own.sides**3
        columns = np.minimum(own.columns, unknowns)
        paired = ENTRY * PAIR_PASSES * (own.entries * columns / own.columns) ** 2
        multiplied = columns * (ENTRY * COLUMN_PASSES * squares + FLOP * 4 * cubes)
        total += float(np.minimum(paired, multiplied).sum()) + price(
            TERM_CALLS * len(set(own.sides.tolist())) + BLOCK_CALLS * own.sides.size,
            SQUARE_PASSES * float(squares.sum()),
            flops=CUBE_FLOPS * float(cubes.sum()),
        )
    return total


def coupling_rows(terms: Sequence[Term]) -> int:
    others = (t for t in terms if not isinstance(t.function, PSDCone))
    return sum(t.size for t in others if not isinstance(t.map, Selection))


def cones_in(terms: Sequence[Term]) -> list[Any]:
    return [term for term in terms if isinstance(term.function, PSDCone)]


def dense_unknowns(terms: Sequence[Term], size: int) -> int:
    """NumPy eliminates semidefinite variables whole, which leaves the rows and the bounds."""
    cones = cones_in(terms)
    if not all(term.selection for term in cones):
        return size
    if np.bincount(np.concatenate([term.selection.indices for term in cones])).max() > 1:
        return size
    diagonals = sum(term.size // term.function.group * term.function.side for term in cones)
    return min(size, coupling_rows(terms) + diagonals)


def finishes_in_numpy(program: Program) -> bool:
    """Whether some blocks are too dear to write out."""
    if not any(map(is_large, program.proximal)):
        return False
    blocks = [Blocks.of(term) for term in cones_in(program.proximal)]
    terms = program.smooth + program.proximal
    border = min(coupling_rows(terms), program.size)
    return in_numpy(blocks, dense_unknowns(terms, program.size)) < in_core(blocks, border)


def stays_in_numpy(program: Program) -> bool:
    """One engine does it all, but for Hermitian blocks, which the core projects twice as fast."""
    if not finishes_in_numpy(program):
        return False
    large: list[Any] = [term for term in program.proximal if is_large(term)]
    probe = np.random.default_rng(0).standard_normal(program.size)
    return any(hermitian_halves(t.argument(probe), t.function.side) is None for t in large)
