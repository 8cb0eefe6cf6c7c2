"""Whether all proximal terms share one prox, which is what the forward route needs."""

from dataclasses import replace

import numpy as np

from fdrs_model.engine.merged_prox import Layer, MergedProx, OnChain, OnVariable
from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.norms import Ball2, Norm2
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Vector, as_slice, is_uniform
from fdrs_model.linear.differences import as_differences

MOST_RUNS = 30  # monotone runs are fitted one by one


def merged_prox(program: Program) -> MergedProx | None:
    layers: list[Layer] = []
    slab = None
    # A chain goes first and a norm last: the orders in which these proxes compose.
    for term in sorted(program.proximal, key=lambda t: (t.selection is not None, t.function.group)):
        if term.selection is not None:
            layers.append(OnVariable(term))
        elif (
            term.size == 1
            and isinstance(term.function, Box)
            and slab is None
            and term.map.squares(np.ones(program.size))[0]
        ):
            slab = term
        elif (chain := _chain(term)) is not None:
            layers.append(chain)
        else:
            return None
    masks = [layer.term.map.touched() for layer in layers]
    for k, later in enumerate(layers):
        for j, earlier in enumerate(layers[:k]):
            if (masks[j] & masks[k]).any():
                if not _composes(earlier, later, covered=not (masks[j] & ~masks[k]).any()):
                    return None
                layers[j] = replace(earlier, followed=True)  # type: ignore[type-var]
    if slab is not None and any(layer.term.function.prox_cost(1000) > 1e5 for layer in layers):
        return None
    return MergedProx(program.proximal, layers, slab)


def _composes(earlier: Layer, later: Layer, covered: bool) -> bool:
    """Whether the later prox keeps the earlier term's subgradients, so that the two compose."""
    first, second = earlier.term, later.term
    if second.selection is None:
        return False
    if isinstance(earlier, OnChain):  # any one nondecreasing map of every entry keeps their order
        alike = is_uniform(second.selection.scales) and is_uniform(second.offset)
        return (
            covered
            and alike
            and isinstance(second.function, Separable)
            and _is_even(second.function)
        )
    unshifted = (
        not first.offset.any() and not second.offset.any()
    )  # a norm only shrinks toward zero
    return (
        unshifted and isinstance(second.function, Norm2 | Ball2) and _is_homogeneous(first.function)
    )


def _is_even(function: Function) -> bool:
    fields = [getattr(function, name) for name in function.__dataclass_fields__]
    return all(
        _is_even(f)
        if isinstance(f, Function)
        else not isinstance(f, np.ndarray) or bool((f == f[0]).all())
        for f in fields
    )


def _is_homogeneous(function: Function) -> bool:
    if isinstance(function, Bounded):
        return _is_homogeneous(function.inner) and _is_homogeneous(function.box)
    if isinstance(function, Box):
        return all(((end == 0) | np.isinf(end)).all() for end in function.interval())
    return isinstance(function, PiecewiseLinear) and not function.kinks.any()


def _chain(term: Term) -> OnChain | None:
    """Total variation or monotonicity along paths of one stride."""
    function = term.function
    if (
        not isinstance(function, Box | PiecewiseLinear)
        or term.offset.any()
        or not _is_homogeneous(function)
    ):
        return None
    edges = as_differences(term.map)
    if edges is None or not is_uniform(edges.strides):
        return None
    stride, nodes = int(edges.strides[0]), np.flatnonzero(term.map.touched())
    if stride > 1:
        nodes = nodes[np.argsort(nodes % stride, kind="stable")]
    place = np.empty(term.map.shape[1], dtype=np.intp)
    place[nodes] = np.arange(nodes.size)
    links = place[edges.first]
    if np.bincount(links).max() > 1:
        return None
    down, up, runs = np.zeros(nodes.size - 1), np.zeros(nodes.size - 1), None
    if isinstance(function, PiecewiseLinear):
        ends = function.slopes[:, 0] * edges.scales, function.slopes[:, -1] * edges.scales
        down[links], up[links] = -np.minimum(*ends), np.maximum(*ends)
        if min(down.min(), up.min()) < 0:
            return None
    elif (runs := _runs(function, edges.scales, links, nodes.size)) is None:
        return None
    return OnChain(term, as_slice(nodes), as_slice(links), edges.scales, down, up, runs, False)


def _runs(box: Box, scales: Vector, links: Indices, size: int) -> list[tuple[slice, int]] | None:
    if box.pinned.any():
        return None
    signs = np.zeros(size + 1)
    signs[links + 1] = np.sign(scales) * (1.0 * (box.lower == 0) - (box.upper == 0))
    turns = np.flatnonzero(np.diff(signs))
    if (signs[:-1] * signs[1:] < 0).any() or turns.size > 2 * MOST_RUNS:
        return None
    return [(slice(a, b + 1), int(signs[a + 1])) for a, b in turns.reshape(-1, 2)]
