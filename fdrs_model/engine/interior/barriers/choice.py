"""Which barrier each function gets, and the form of its weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fdrs_model.engine.interior.barriers.base import Barrier, Start
from fdrs_model.engine.interior.barriers.cone_shapes import ExponentialShape, PowerShape
from fdrs_model.engine.interior.barriers.nonsymmetric import Nonsymmetric
from fdrs_model.engine.interior.barriers.one_norm import OneNormBall
from fdrs_model.engine.interior.barriers.rotated import AboveSquares, Rotated, RotatedCone
from fdrs_model.engine.interior.barriers.second_order import Ball, Length, SecondOrder
from fdrs_model.engine.interior.barriers.semidefinite import Semidefinite
from fdrs_model.engine.interior.barriers.smooth import Arms, Bend
from fdrs_model.engine.interior.weights import Pattern, written_out
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Bounded
from fdrs_model.functions.custom import CustomSmooth
from fdrs_model.functions.exponential import Entropy, Exp, Logistic
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.norms import Ball1, Ball2, Norm2
from fdrs_model.functions.power import Power
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.quadratic import Square
from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone
from fdrs_model.functions.spectral import NegLogDet, PSDCone


@dataclass(frozen=True)
class Kind:
    build: Callable[[Any, Start], Barrier]
    pattern: Pattern
    calls: float  # of NumPy, in one step
    passes: float  # over each row, in one step


def _arms(function: Any, start: Start) -> Barrier:
    signed = isinstance(function, Power) and function.signed
    return (
        Bend(function, start)
        if signed and function.exponent >= 2
        else Arms(function, start, signed)
    )


DIAGONAL, RANK_ONE, THREE = Pattern(), Pattern(plus=1), written_out(3)
KINDS: dict[type, Kind] = {
    Square: Kind(Bend, DIAGONAL, 15, 8),
    Logistic: Kind(Bend, DIAGONAL, 50, 50),
    Exp: Kind(Bend, DIAGONAL, 40, 30),
    Entropy: Kind(_arms, DIAGONAL, 120, 70),
    Power: Kind(_arms, DIAGONAL, 150, 250),
    LogSumExp: Kind(Bend, Pattern(lean=True), 90, 50),
    Norm2: Kind(Length, Pattern(lean=True), 350, 120),
    Ball2: Kind(Ball, RANK_ONE, 350, 120),
    Paraboloid: Kind(AboveSquares, RANK_ONE, 450, 150),
    SecondOrderCone: Kind(SecondOrder, Pattern(plus=1, lean=True), 330, 100),
    Ball1: Kind(OneNormBall, RANK_ONE, 130, 70),
    ExponentialCone: Kind(
        lambda _, start: Nonsymmetric(ExponentialShape(), start), THREE, 800, 200
    ),
    PowerCone: Kind(lambda f, start: Nonsymmetric(PowerShape(f.alpha), start), THREE, 1100, 350),
    PSDCone: Kind(Semidefinite, Pattern(congruence=True), 250, 800),
    NegLogDet: Kind(Semidefinite, Pattern(congruence=True), 250, 800),
}
CORNER_CALLS, CORNER_PASSES = 100, 60


def kind_of(function: Function) -> Kind | None:
    """None for a function that is all corners. One on a box has both corners and a kind."""
    if isinstance(function, CustomSmooth):
        size = function.group
        return Kind(Bend, written_out(size), 15 * size, 100 * size)
    if isinstance(function, RotatedCone):
        return Kind(Rotated, written_out(function.size), 500, 150)
    return KINDS.get(type(function.inner if isinstance(function, Bounded) else function))
