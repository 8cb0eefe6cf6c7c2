"""What an interior-point step would cost on some semidefinite blocks, in each engine."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.memory import most_entries
from fdrs_model.linear.prices import price

TERM_CALLS, BLOCK_CALLS = 1000, 100  # in NumPy, which takes the Gram matrix of each block alone
SQUARE_PASSES, CUBE_FLOPS = 450, 240  # for a block's decompositions and congruences
PAIR_PASSES = 8  # for each pair of a sparse map's entries
CORE_CALLS, CORE_PASSES = 3, 400  # for each block in the core, and for each of its entries
WRITTEN_PASSES = 16  # for each of the weights that the core writes out
COPIES = 4  # of those weights, in the barrier, the system and the factor


@dataclass(frozen=True, eq=False)
class Blocks:
    """The sizes of each block of one term, or of the cliques of one of them."""

    sides: Vector
    entries: Vector  # of its rows of the map
    columns: Vector  # that those read


def written_cost(side: float | Vector, columns: float | Vector = 0.0) -> Vector:
    """Of a block in the core, whose weights are a dense matrix on its packed entries."""
    rows = side * (side + 1) / 2
    width = np.maximum(rows, columns)
    passes = rows * (CORE_PASSES + WRITTEN_PASSES * width)
    return price(CORE_CALLS) + price(entries=1) * passes + price(blocked_flops=1) * rows * width**2


def in_core(blocks: list[Blocks], border: float) -> float:
    """The `border` is the unknowns that join distant cliques, and may fill in the factor."""
    sides, columns = (np.concatenate([getattr(b, n) for b in blocks]) for n in ("sides", "columns"))
    rows = sides * (sides + 1) / 2
    if COPIES * (rows @ np.maximum(rows, columns)) > most_entries():
        return np.inf
    filled = price(flops=float(np.maximum(rows.sum(), border)) * border**2)
    return float(written_cost(sides, columns).sum()) + filled


def in_numpy(blocks: list[Blocks], unknowns: int) -> float:
    """With a dense factor over the `unknowns`."""
    total = cholesky.factor_cost(unknowns)
    for own in blocks:
        squares, cubes = own.sides**2, own.sides**3
        total += price(
            TERM_CALLS * np.unique(own.sides).size + BLOCK_CALLS * own.sides.size,
            SQUARE_PASSES * float(squares.sum()),
            flops=CUBE_FLOPS * float(cubes.sum()),
        )
        # A column is paired with the others entry by entry, or multiplied out.
        multiplied = np.minimum(own.columns, unknowns) * (6 * squares + price(flops=4) * cubes)
        paired = PAIR_PASSES * np.minimum(own.entries, unknowns * own.entries / own.columns) ** 2
        total += price(entries=float(np.minimum(multiplied, paired).sum()))
    return total
