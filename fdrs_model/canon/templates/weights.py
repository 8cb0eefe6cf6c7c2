"""Terms whose weight is a parameter."""

from dataclasses import replace
from typing import Any

import numpy as np

from fdrs_model.canon.affine.walk import RawTerm
from fdrs_model.functions.base import Function
from fdrs_model.functions.exponential import Entropy, Exp, Logistic, NegLog
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.norms import Norm2, SumLargest
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.power import Power
from fdrs_model.functions.quadratic import Huber, QuadForm, Square
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.linear.arrays import Vector, joined

# The fields that a positive multiple of the function multiplies.
SCALED: dict[type, tuple[str, ...]] = {
    **dict.fromkeys((Square, Huber, Power, Norm2, SumLargest), ("weight",)),
    **dict.fromkeys((Entropy, Exp, Logistic, NegLog, LogSumExp, RelativeEntropy), ("weight",)),
    PiecewiseLinear: ("slopes", "level"),
    QuadForm: ("scale",),
}


def groups(term: RawTerm) -> int:
    return term.argument.size // term.function.group


class Weights:
    """Of a batch: for each group, the entry of θ that multiplies it. The first entry is 1."""

    def __init__(self, members: list[RawTerm], function: Function) -> None:
        self._members, self._function = members, function
        self.factors = joined(
            [np.zeros(groups(m), np.intp) if m.weight is None else m.weight for m in members]
        )

    def applied(self, weights: Vector) -> Function:
        whole: Any = self._function
        if isinstance(whole, QuadForm):  # a batch has its members' scales inside its matrix
            forms: list[Any] = [member.function for member in self._members]
            pairs = zip(forms, weights.tolist(), strict=True)
            forms = [QuadForm(form.matrix, form.scale * weight) for form, weight in pairs]
            return forms[0].batched(forms) if forms[1:] else forms[0]
        fields = {name: getattr(whole, name) for name in SCALED[type(whole)]}
        return replace(
            whole,
            **{
                name: own * (weights if own.ndim == 1 else weights[:, None])
                for name, own in fields.items()
            },
        )
