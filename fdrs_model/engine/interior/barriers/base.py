"""What the interior steps ask of a function of rows r, whose dual is y.

A barrier keeps slacks s and multipliers z strictly inside their cones, and their products near one
number μ. It eliminates both from the Newton system, which sees only dy = W (dr − target).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.interior.weights import Weights
from fdrs_model.linear.arrays import Indices, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Start:
    """A guess at the solution on a barrier's rows, and how far inside to begin."""

    rows: Vector
    points: Vector  # near the rows, and in the function's closed domain
    duals: Vector
    reach: Vector  # how far each row may still have to move
    mu: float

    def on(self, key: slice | Indices) -> "Start":
        return Start(self.rows[key], self.points[key], self.duals[key], self.reach[key], self.mu)


@dataclass(frozen=True)
class Aim:
    """A full step removes `shrink` of each residual, and changes each product s z by
    centre − drop · s z, less `corrected` times the predictor's ds dz."""

    shrink: float
    centre: float
    drop: float
    corrected: float = 0.0


class Barrier(ABC):
    reads_rows = True  # `follow` needs dr, and not dy alone
    degree = 0  # how many products it has
    excess = 0.0  # their sum, less what they keep at a solution; set by `weigh`
    _crossed: Matrix  # the predictor's second-order term

    @abstractmethod
    def duals(self) -> Vector: ...

    @abstractmethod
    def weigh(self, rows: Vector, regularization: Vector) -> Weights:
        """Begin a step at these rows. `give` is the least 1 / W that a row may have."""

    @abstractmethod
    def target(self, aim: Aim) -> Vector: ...

    @abstractmethod
    def follow(self, dr: Vector, dy: Vector) -> None:
        """Work out the whole direction for the last target."""

    @abstractmethod
    def longest(self, most: float) -> float:
        """The step to the boundary, or any from `most` up if that is further."""

    @abstractmethod
    def work(self) -> float:
        """⟨change of the duals, residual of the rows⟩ for the last direction."""

    @abstractmethod
    def predicted(self) -> float:
        """Keep the last direction, which aimed at μ = 0, as the predictor. Returns its Σ ds dz."""

    @abstractmethod
    def move(self, length: float) -> None: ...

    @abstractmethod
    def graph(self, rows: Vector) -> tuple[Vector, Vector, float]:
        """Points of the domain near the rows, ε-subgradients there, and ε."""

    def remainder(self, length: float) -> float:
        """How far a step takes a smooth function above what Newton's model allows for."""
        return 0.0

    def snapped(self, points: Vector) -> Vector:
        """The points, with those whose slacks vanish exactly on their kinks and bounds."""
        return points


VANISHING = -0.8  # of itself: a slack that must vanish falls by all, and a degenerate one by half


def to_boundary(values: Vector, changes: Vector) -> float:
    """The step at which the first of some positive values reaches zero."""
    fall = -float((changes / values).min(initial=0.0))
    return np.inf if fall == 0 else 1 / fall


def log_gap(products: Vector, floors: Vector) -> float:
    """Fenchel's gap of −floor · log s at the slope −z."""
    return float(floors @ (products / floors - 1 - np.log(products / floors)))
