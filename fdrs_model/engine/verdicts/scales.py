"""How large the data say that x and the slopes are, in the units of the equilibration."""

from functools import cached_property

import numpy as np

from fdrs_model.engine.balance import data_sizes
from fdrs_model.engine.program import Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.linear.arrays import TINY, Vector, joined, lean, rms
from fdrs_model.linear.prices import price

NEAR = 10.0  # times the size of the data, beyond which a point may be running away
TRUSTED = 1e3  # x counts toward an allowance up to this many times the size that the data give it
FAR = 1e5  # a start beyond this many times that size is left, as rounding would swamp the answer
PROHIBITIVE = 1e12  # times the usual cost, where the multipliers would lose the others' digits
HEAVY = price(calls=200)  # a costlier map's sizes are estimated until a pass is in sight


class Scales:
    def __init__(self, program: Program, scaling: Scaling) -> None:
        self.program, self.scaling = program, scaling
        self.lengths = lean(np.sqrt(scaling.columns))
        self.row_lengths = [lean(weights**-0.5) for weights in scaling.rows]

    @cached_property
    def is_heavy(self) -> list[bool]:
        return [t.map.cost() > HEAVY and not t.selection for t in self.program.proximal]

    @cached_property
    def _from_data(self) -> tuple[float, float]:
        program, lengths = self.program, self.lengths
        sizes, slopes = [program.center / lengths], [program.linear * lengths]
        for term, own in zip(program.proximal, self.row_lengths, strict=True):
            sizes.append(data_sizes(term) / own)
            if (known := term.function.slope()) is not None:
                slopes.append(known * own)
        size, slope = rms(_nonzero(sizes)), _lower_quartile(_nonzero(slopes))
        pull = rms(program.ridge * program.center * lengths)
        for term, diagonal in zip(program.smooth, self.scaling.curvatures, strict=True):
            if term.offset.any() and not isinstance(term.function, QuadForm | RemoteSum):
                energy = float(term.function.curvature() @ term.offset**2)
                bend = float(diagonal @ self.scaling.columns) + TINY
                size, pull = (
                    max(size, np.sqrt(energy / bend)),
                    max(pull, np.sqrt(energy * bend) / lengths.size),
                )
        bend = rms((program.ridge + self.scaling.coupled_curvature) * self.scaling.columns)
        # With no number to compare x with, a slope over a curvature is left, and else its unit.
        size = max(size, slope / bend if bend else 0.0) or 1 / rms(lengths)
        return size, max(slope, pull) or bend * size

    @property
    def size(self) -> float:
        return self._from_data[0]

    @property
    def slope(self) -> float:
        """Never that of a few prohibitive costs."""
        return self._from_data[1]

    def trusted(self, x: Vector) -> Vector:
        """|x|, but a point gains no allowance by lying far out."""
        return np.minimum(np.abs(x), TRUSTED * self.size * self.lengths)

    def capped_costs(self) -> Vector | None:
        """If some are prohibitive, the costs with those cut to what still forbids as much."""
        linear, usual = self.program.linear, self.slope / self.lengths
        if not (np.abs(linear) > PROHIBITIVE * usual).any():
            return None
        return np.clip(linear, -FAR * usual, FAR * usual)

    def is_far(self, x: Vector) -> bool:
        return not rms(x / self.lengths) <= FAR * self.size


def _nonzero(parts: list[Vector]) -> Vector:
    every = joined(parts)
    return np.abs(every[every != 0])


def _lower_quartile(values: Vector) -> float:
    return float(np.partition(values, values.size // 4)[values.size // 4]) if values.size else 0.0
