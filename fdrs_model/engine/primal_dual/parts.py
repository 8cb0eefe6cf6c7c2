"""Which terms share the prox of x, which get a dual variable, and which a gradient step."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.merged_prox import Layer, MergedProx, OnVariable
from fdrs_model.engine.primal_dual.structures import Convolved, ThroughFrame, by_gram
from fdrs_model.engine.program import Program
from fdrs_model.functions.term import Term
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Product
from fdrs_model.linear.probing import tightness
from fdrs_model.linear.selection import Selection

DEAR_PROX = 10.0  # times the cost of its gradient, from which a smooth term takes that instead


@dataclass(frozen=True, eq=False)
class Parts:
    primal: MergedProx
    dual: list[list[Term]]  # the terms of a list read the rows of one operator
    forward: list[Term]
    found: dict[Term, str]  # what probing saw in a term's map


def parts_of(program: Program) -> Parts:
    forward = [term for term in program.smooth if takes_gradient(term)]
    terms, found = list(program.proximal), {}
    for term in program.smooth:
        if term not in forward:
            terms.append(simpler := by_gram(term) or term)
            if simpler is not term:
                found[term] = _gram_in_words(simpler)
    # One step for all of x would slow the terms on short rows, which set a step for each entry.
    may_tie = all(t.selection or not t.map.explicit for t in terms)
    layers: list[Layer] = []
    taken = np.zeros(program.size, dtype=bool)
    for term in sorted(terms, key=lambda t: (t.function.smooth, t.selection is None, -t.size)):
        layer: Layer | None = None
        if ((touched := term.map.touched()) & taken).any():
            continue
        if term.selection and (may_tie or not isinstance(term.function, Convolved)):
            layer = OnVariable(term)
        elif may_tie and not term.selection and (factor := tightness(term.map)):
            layer, found[term] = ThroughFrame(term, factor), "orthogonal rows"
        if layer is not None:
            layers.append(layer)
            taken |= touched
    inside = tuple(layer.term for layer in layers)
    shared: dict[object, list[Term]] = {}
    for term in (term for term in terms if term not in inside):
        operator = peeled(term.map)[1]
        is_alone = operator.explicit or term not in program.proximal
        shared.setdefault(term if is_alone else operator, []).append(term)
    return Parts(MergedProx(inside, layers, None), list(shared.values()), forward, found)


def takes_gradient(term: Term) -> bool:
    function, size = term.function, term.size
    if not function.smooth or isinstance(function, Convolved) or term.role == "prox":
        return False
    if term.role == "smooth" or not function.proximable:
        return True
    return function.prox_cost(size) > DEAR_PROX * function.gradient_cost(size)


def peeled(linear: LinearMap) -> tuple[Selection | None, LinearMap]:
    """The map as some of the rows of another."""
    if isinstance(linear, Product) and isinstance(linear.outer, Selection):
        return linear.outer, linear.inner
    return None, linear


def _gram_in_words(term: Term) -> str:
    if not isinstance(term.function, Convolved):
        return "a mask"
    return f"a periodic convolution on {' × '.join(map(str, term.function.gram.shape))}"
