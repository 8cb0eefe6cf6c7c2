"""A sum over rows with the rows left out, and the same sum read on one block of them.

The workers read it with the rules that read any other cost, so every spelling means the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.atoms import read_affine
from fdrs_model.canon.affine.pieces import Affine, concatenated, variable
from fdrs_model.canon.affine.walk import Reader, Rulebook
from fdrs_model.canon.expressions.constants import BadData, Data, require_finite
from fdrs_model.canon.expressions.curvature import CONCAVE, CONVEX
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.rules.atoms import RULES
from fdrs_model.canon.rules.objective import Costs
from fdrs_model.cluster.block import Block, row_penalties
from fdrs_model.cluster.passes.slot import Slot, as_floats, filled
from fdrs_model.dsl.remote import NotByRows
from fdrs_model.functions.term import Term


@dataclass(frozen=True, eq=False)
class Node:
    """make(scene, *settings, *arguments) is this node's expression on a block."""

    make: Callable[..., Any]
    settings: tuple[Any, ...] = ()
    arguments: tuple["Node", ...] = ()


@dataclass(frozen=True, eq=False)
class Addend:
    node: Node
    weight: float
    role: str | None


@dataclass(frozen=True, eq=False)
class Template:
    addends: tuple[Addend, ...]
    width: int  # of the coefficients
    matrices: int  # how many of the chunks are
    shapes: tuple[tuple[int, ...], ...]  # of a row of each Dask array


class Scene:
    """One block's data, and the expressions built on it so far."""

    def __init__(self, rows: int, chunks: list[Any], slices: Sequence[Any], matrices: int) -> None:
        self.rows, self.slices = rows, slices
        self.matrices, self.vectors = chunks[:matrices], chunks[matrices:]
        self.reader = Reader(Data(), Rulebook(read_affine, _refuse_lowering, lambda *_: None))
        self.slots: dict[tuple[int, int], Slot] = {}
        self._built: dict[Node, Any] = {}

    def build(self, node: Node) -> Any:
        if node not in self._built:
            self._built[node] = node.make(self, *node.settings, *map(self.build, node.arguments))
        return self._built[node]

    def stand_in(self, affine: Affine, shape: tuple[int, ...], name: str) -> Any:
        leaf = cp.Variable(shape, name=name)
        self.reader.bind(leaf, affine)
        return leaf


def _refuse_lowering(reader: Reader, node: Any) -> Affine:
    raise NotByRows(f"{describe(node)} would need variables of its own for each row")


def fixed(scene: Scene, value: Any) -> Any:
    return cp.Constant(value)


def dask_rows(scene: Scene, index: int) -> Any:
    return cp.Constant(scene.vectors[index])


def numpy_rows(scene: Scene, index: int) -> Any:
    return cp.Constant(scene.slices[index])


def coefficient(scene: Scene, start: int, shape: tuple[int, ...], name: str) -> Any:
    return scene.stand_in(variable(start + np.arange(np.prod(shape, dtype=int))), shape, name)


def product(scene: Scene, index: int, name: str, argument: Any) -> Any:
    if argument.is_constant():
        return cp.Constant(scene.matrices[index] @ argument.value)
    key = index, argument.size // argument.shape[0]
    if key not in scene.slots:
        scene.slots[key] = Slot(*key)
    image = scene.reader.affine(argument).through(scene.slots[key])
    return scene.stand_in(image, (scene.rows, *argument.shape[1:]), name)


def atom(scene: Scene, kind: Any, data: Sequence[Any], *arguments: Any) -> Any:
    return kind(*arguments, *data)


def addition(scene: Scene, kind: Any, *arguments: Any) -> Any:
    return kind(list(arguments))


def shaped(
    scene: Scene, kind: Any, row: tuple[int, ...], data: Sequence[Any], argument: Any
) -> Any:
    """An atom that is told its shape. `row` is that shape for a single row."""
    return kind(argument, (scene.rows * row[0], *row[1:]), *data)


def columns(scene: Scene, key: Any, argument: Any) -> Any:
    return argument[:, key]


def picked(scene: Scene, argument: Any, labels: Any) -> Any:
    return argument[np.arange(scene.rows), labels.value.astype(np.intp)]


def inner_product(scene: Scene, left: Any, right: Any) -> Any:
    return cp.sum(cp.multiply(cp.vec(left, order="F"), cp.vec(right, order="F")))


def read_block(
    template: Template, slices: Sequence[Any], span: slice, chunks: Sequence[Any], check: bool
) -> Block:
    rows, where = span.stop - span.start, f"rows {span.start} to {span.stop - 1}"
    for chunk, row in zip(chunks, template.shapes, strict=True):
        if chunk.shape != (rows, *row):
            raise ValueError(
                f"The chunk of {where} has shape {chunk.shape}, and its Dask array declares "
                f"{(rows, *row)}. Correct the array's chunks, or call .compute_chunk_sizes()."
            )
    floats = [as_floats(chunk) for chunk in chunks]
    try:
        with np.errstate(all="ignore"), filled(floats[: template.matrices]):
            for values in floats if check else ():
                require_finite(values)
            return _block(template, Scene(rows, floats, slices, template.matrices))
    except BadData as reason:
        raise BadData(f"{reason} in {where}") from None


def _block(template: Template, scene: Scene) -> Block:
    reader, width = scene.reader, template.width
    reader.width = reader.declared = width
    costs = Costs(reader, RULES)
    for addend in template.addends:
        expression, known = scene.build(addend.node), len(costs.terms)
        reader.expect(expression, CONVEX if addend.weight >= 0 else CONCAVE)
        costs.role = addend.role
        costs.add(expression, np.full(1, addend.weight))
        limited = any(not term.function.finite for term in costs.terms[known:])
        if limited or reader.fragment.terms or reader.fragment.domains:
            raise NotByRows(f"{describe(expression)} would need a constraint on each row")
    linear = np.zeros(width)
    if costs.linear:
        every = concatenated(costs.linear)
        linear += np.bincount(every.columns, every.values, width)
    block = Block(costs.constant, linear, [], [], [])
    for raw in costs.terms:
        argument = raw.argument
        if not argument.pieces:
            block.constant += raw.function.value(argument.offset)
            continue
        term = Term(raw.function, assemble(argument.pieces, argument.size, width), argument.offset)
        if raw.function.smooth and raw.role != "prox":
            block.smooth.append(term)
        else:
            block.proximal.append(term)
            block.penalties.append(row_penalties(term))
    return block
