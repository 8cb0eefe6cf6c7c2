"""A model's rows, the bounds that they imply, and its links."""

from dataclasses import dataclass

from fdrs_model.integers.structure.links import Links, links_of
from fdrs_model.integers.structure.rows import Rows, apart
from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.planning.model import Model


@dataclass(frozen=True, eq=False)
class Structure:
    rest: Model  # without the rows
    rows: Rows
    lower: Vector
    upper: Vector
    links: Links
    is_infeasible: bool  # as the rows alone prove

    @staticmethod
    def of(model: Model, integers: Indices) -> "Structure":
        rest, rows = apart(model, integers)
        tight = None if rows.is_indivisible else rows.propagated(rows.lower, rows.upper)
        lower, upper = tight or (rows.lower, rows.upper)
        return Structure(
            rest, rows, lower, upper, links_of(rows, rest.terms, lower, upper), not tight
        )
