"""What kind of thing a function is, in the words of those who write models."""

import re
from typing import Any

from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.custom import Custom
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.exponential import Entropy, Exp, Logistic, NegLog
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.norms import Ball1, Ball2, Norm2, SumLargest
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.power import Power
from fdrs_model.functions.quadratic import Huber, QuadForm, Square
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.functions.remote import RemoteSum
from fdrs_model.functions.second_order import SecondOrderCone
from fdrs_model.functions.singular import NuclearBall, NuclearNorm, SpectralNorm
from fdrs_model.functions.spectral import LambdaMax, NegLogDet, PSDCone

NOUNS: dict[type, str] = {
    Box: "bounds",
    PiecewiseLinear: "piecewise linear",
    Square: "quadratic",
    QuadForm: "quadratic",
    Huber: "Huber loss",
    Logistic: "logistic loss",
    Exp: "exponential",
    RemoteSum: "rows on Dask",
    Custom: "your own",
    Norm2: "2-norm",
    Ball1: "1-norm ball",
    Ball2: "2-norm ball",
    Epigraph: "a cap on a sum",
    NegLog: "logarithm",
    NegLogDet: "log-determinant",
    LogSumExp: "log-sum-exp",
    LambdaMax: "largest eigenvalues",
    SumLargest: "largest entries",
    NuclearBall: "nuclear-norm ball",
    PSDCone: "semidefinite cone",
    SecondOrderCone: "second-order cone",
}
CORNERED = (PiecewiseLinear, Norm2, SumLargest, LambdaMax, NuclearNorm, SpectralNorm)
STEEP = (Exp, Entropy, NegLog, NegLogDet, Power, RelativeEntropy)


def noun(function: Function) -> str:
    kind: Any = type(function)
    known = next((NOUNS[base] for base in kind.__mro__ if base in NOUNS), None)
    return known or re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind.__name__).lower()


def why_not_smooth(function: Function) -> str:
    if function.indicator:
        return f"a constraint ({noun(function)})"
    if isinstance(function, CORNERED):
        return f"has corners ({noun(function)})"
    if isinstance(function, STEEP):
        return f"can bend too sharply for g ({noun(function)})"
    if isinstance(function, Custom):
        return "your own, which gives a prox"
    return f"not smooth ({noun(function)})"
