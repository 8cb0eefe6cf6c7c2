"""The natural sizes of a Program's variables and rows."""

from dataclasses import dataclass

from fdrs_model.linear.arrays import Vector


@dataclass(frozen=True, eq=False)
class Scaling:
    """An equilibration. The data are never rescaled: it enters the metric and the tests."""

    columns: Vector  # the square of each variable's unit
    rows: list[Vector]  # for each proximal term, weights that give its rows unit length
    curvatures: list[Vector]  # for each smooth term, the diagonal of its bound on the Hessian
    coupled_curvature: Vector  # their sum
