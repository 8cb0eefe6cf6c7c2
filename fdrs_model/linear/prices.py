"""The cost model's prices, in nanoseconds on a typical core.

Classes count their work and `price` adds it up. Routes are chosen from these estimates and never
from a clock, so a solve repeats exactly.
"""

CALL = 1000.0  # a NumPy call, with the Python around it
ENTRY = 1.0  # one entry in one pass of arithmetic over a vector
STREAMED = 0.2  # reading one entry in a dense matrix-vector product
FLOP = 0.008  # in a matrix-matrix product
SCALAR_FLOP = 0.5  # a multiply-add in a thin column of a sparse factor
BLOCKED_FLOP = 0.04  # in the dense blocks of a sparse factor
SPARSE_PRODUCT = 150 * FLOP  # a multiplication in a product of sparse matrices
TRANSFORMED = 15.0  # one entry of an FFT
LISTED = 500.0  # the least that each nonzero costs a sparse factorization in all
ROUND_TRIP = 5e6  # for a cluster to start a pass and return its sum
TASK = 1e6  # scheduling one block on a cluster


def price(
    calls: float = 0.0,
    entries: float = 0.0,
    *,
    streamed: float = 0.0,
    flops: float = 0.0,
    scalar_flops: float = 0.0,
    blocked_flops: float = 0.0,
    sparse_products: float = 0.0,
    transformed: float = 0.0,
    listed: float = 0.0,
    round_trips: float = 0.0,
    tasks: float = 0.0,
) -> float:
    return (
        CALL * calls
        + ENTRY * entries
        + STREAMED * streamed
        + FLOP * flops
        + SCALAR_FLOP * scalar_flops
        + BLOCKED_FLOP * blocked_flops
        + SPARSE_PRODUCT * sparse_products
        + TRANSFORMED * transformed
        + LISTED * listed
        + ROUND_TRIP * round_trips
        + TASK * tasks
    )
