"""Sums over remote rows, and what a first pass makes of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constants import BadData
from fdrs_model.cluster import block
from fdrs_model.cluster.block import Kind, Value
from fdrs_model.cluster.loss import RemoteLoss, RemoteProximal
from fdrs_model.cluster.passes.partition import Partition
from fdrs_model.cluster.passes.root import Root
from fdrs_model.cluster.reading.rows import Coefficients, Rows, height
from fdrs_model.cluster.route.term import CopiedRows
from fdrs_model.linear.arrays import TINY, Matrix, Vector, norm
from fdrs_model.linear.precision import POWER_STEPS

FEW = 2000  # coefficients; a larger Gram matrix takes as long as the passes that it would save
CANCELLED = 1e-6  # a least value this small beside its parts has lost too many digits to them
MARGIN = 1.2  # power iteration approaches the largest eigenvalue from below


@dataclass(frozen=True, eq=False)
class Piece:
    """weight · node, for a scalar node that sums over rows."""

    node: Any
    weight: float = 1.0
    role: str | None = None


class Sums:
    """All pieces share each pass, whichever matrices they use."""

    def __init__(
        self, pieces: Sequence[Piece], reader: Reader, local: Callable[[Any], Any]
    ) -> None:
        shared, by_height = Coefficients(reader, local), dict[int, Rows]()
        for piece in pieces:
            count = next(filter(None, map(height, piece.node.args)))
            rows = by_height.setdefault(count, Rows(count, shared))
            rows.add(piece.node, piece.weight, piece.role)
        self.coefficients, self.width = shared.expressions, shared.width
        self.few = self.width <= FEW
        repeated = not self.few or any(rows.curved for rows in by_height.values())
        self.partition = Partition([r.table(self.width) for r in by_height.values()], repeated)

    @cached_property
    def summary(self) -> block.Summary:
        found = self.partition.total(block.summary, self.few)
        if not all(np.isfinite(kind.bound).all() for kind in (found.smooth, found.proximal)):
            raise BadData("numbers whose squares overflow")
        return found

    @property
    def is_least_squares(self) -> bool:
        return self.few and not self.summary.smooth.curved

    @cached_property
    def squares(self) -> tuple[Matrix, Vector]:
        """A and b of few rows, with ½‖Ac + b‖² equal to the smooth terms."""
        gram, at = self.summary.smooth.bound, self.summary.at_zero
        root, center = Root(gram + np.zeros((self.width, self.width))), np.zeros(self.width)
        slope, rest = _completed(root, at)
        best = -root.preimage(slope)
        if rest < CANCELLED * max(2 * at.value, best**2 @ np.sum(root.matrix**2, axis=0)):
            center = best  # a second pass, about the best fit, has nothing to cancel
            slope, rest = _completed(root, self.partition.total(block.smooth_value, center))
        matrix = np.vstack([root.matrix, np.zeros(self.width)])
        return matrix, np.append(slope - root.matrix @ center, np.sqrt(rest))

    @cached_property
    def smooth(self) -> RemoteLoss:
        kind = self.summary.smooth
        root = Root(kind.bound) if self.few else None
        bound = kind.bound if root is None else np.ones(len(root.matrix))
        return RemoteLoss(self.partition, _light(kind), root, bound)

    @cached_property
    def proximal(self) -> RemoteProximal:
        kind = self.summary.proximal
        # The coefficients are guessed to be as large as it takes to cancel the offsets.
        level = float(kind.slopes / kind.offsets) if kind.offsets else 1.0
        root = Root(level * kind.bound) if self.few else None
        scale = level if root else level * self._stretch(kind.bound)
        bound = np.ones(len(root.matrix)) if root else scale * kind.bound
        return CopiedRows(self.partition, _light(kind), root, bound, scale, level=level)

    def _stretch(self, diagonal: Vector) -> float:
        """L such that L · diagonal bounds the Gram matrix, which is too large to form."""
        roots = np.divide(1, np.sqrt(diagonal), out=np.zeros(self.width), where=diagonal > 0)
        vector = np.random.default_rng(0).random(self.width) - 0.4
        for _ in range(POWER_STEPS):
            direction = roots * vector / (norm(vector) + TINY)
            vector = roots * self.partition.total(block.penalty_product, direction)
        return MARGIN * max(norm(vector), 1.0)


def _completed(root: Root, at: Value) -> tuple[Vector, float]:
    """Completing the square: twice the value is ‖slope‖² + rest."""
    slope = root.slope(at.gradient)
    return slope, max(2 * float(at.value) - float(slope @ slope), 0.0)


def _light(kind: Kind) -> Kind:
    return kind._replace(bound=0.0)
