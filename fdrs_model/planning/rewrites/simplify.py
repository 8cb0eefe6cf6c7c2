"""From a Model to the Program that the engine solves, and from its answer back."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.functions.norms import Norm2
from fdrs_model.functions.quadratic import Square
from fdrs_model.functions.remote import has_remote_copies
from fdrs_model.functions.term import Source, Term
from fdrs_model.linear.arrays import Indices, Mask, Vector, lean, norm
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.planning.model import Answer, Model, Restore
from fdrs_model.planning.rewrites.chordal.rewrite import on_cliques
from fdrs_model.planning.rewrites.collinear import shears
from fdrs_model.planning.rewrites.faces import on_faces
from fdrs_model.planning.rewrites.memory import Memory
from fdrs_model.planning.rewrites.parallel_rows import ParallelMerge
from fdrs_model.planning.rewrites.row_merging import Bounds
from fdrs_model.planning.rewrites.shear import Shear
from fdrs_model.planning.rewrites.slacks.rewrite import without_slacks
from fdrs_model.planning.rewrites.variable_merging import PlainMerge, sources_of, touches_plain
from fdrs_model.planning.rewrites.zeros import without_zeros

EXACT_FIT = 1e-6  # a residual this small beside its terms may be the solver's error in a zero
MODEST = 1e50  # a weight whose square, and the square of that, are still numbers
BALANCED = 1e-2  # duals that cancel the norm's slope this nearly are no such error


@dataclass(frozen=True, eq=False)
class Crossing:
    """Bounds that cross, and were made to meet. The answer's size will tell if that was fair."""

    rows: LinearMap
    bounds: Bounds
    steps: tuple[Restore, ...]  # the rewrites before that

    def certificate(self, quantity: int) -> Answer:
        proof = Answer(np.zeros(self.rows.shape[1]), self.bounds.proof(quantity), True)
        return _restored(proof, self.steps)


@dataclass(frozen=True, eq=False)
class Simplified:
    program: Program
    ridges: tuple[Term, ...]  # the terms that became the program's ridge
    steps: tuple[Restore, ...]  # in the order of the rewrites
    contradiction: Answer | None  # a certificate that two bounds cross grossly
    crossings: tuple[Crossing, ...]
    size: int  # of the model's x
    kept: Indices  # its entries that the program has, before any variables of its own
    is_zero: Mask  # those that were left out for being zero
    on_zeros: set[Source]  # the terms that went with them
    squared: bool  # the program's objective is half the square of the model's
    shears: tuple[Shear, ...]

    def bounds(self) -> tuple[Vector, Vector]:
        """The program's exact bounds, on the model's x."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[self.is_zero] = upper[self.is_zero] = 0.0
        own = slice(self.kept.size)
        lower[self.kept], upper[self.kept] = self.program.lower[own], self.program.upper[own]
        return lower, upper

    def entering(self, x: Vector) -> Vector:
        """The model's x as the program's."""
        x = x[self.kept]
        if added := self.program.size - x.size:
            x = np.concatenate([x, np.zeros(added)])
        return reduce(lambda u, shear: shear.undone(u), self.shears, x)

    def restore(self, answer: Answer) -> Answer:
        return _restored(answer, self.steps)


def _restored(answer: Answer, steps: tuple[Restore, ...] | list[Restore]) -> Answer:
    for step in reversed(steps):
        answer = step(answer)
    return answer


def simplify(
    model: Model, plain: bool = False, memory: Memory | None = None, whole: Mask | None = None
) -> Simplified:
    """The plain iteration gets the model as it was written, with only its bounds merged.
    A search for integers needs the `whole` columns, and the objective, to stay as they are."""
    if plain and any(has_remote_copies(term.function) for term in model.terms):
        raise ValueError("plain=True cannot take a nonsmooth loss on Dask data. Leave it out.")
    memory = memory or Memory()
    steps: list[Restore] = []
    size, kept, read = model.size, np.arange(model.size), model.terms
    if not plain and whole is None:
        model, steps, kept = without_zeros(model, memory)
    on_zeros = set(sources_of(read)) - set(sources_of(model.terms)) if steps else set()
    is_zero = np.ones(size, dtype=bool)
    is_zero[kept] = False
    if not plain:
        model, more, left = without_slacks(model, memory, whole)
        steps, kept = steps + more, kept[left]
    squared = None if plain or whole is not None else _norm_as_square(model)
    if squared is not None:
        model = squared[0]
        steps.append(squared[1])
    if not plain and (faces := on_faces(list(model.terms))) is not None:
        model = replace(model, terms=tuple(faces[0]))
        steps.append(faces[1])
    if not plain and whole is None and (split := on_cliques(model, memory)) is not None:
        model, kept = split.model, kept[split.kept]
        steps.append(split.restore)
    smooth = [term for term in model.terms if term.function.smooth and term.role != "prox"]
    ridges = [t for t in smooth if isinstance(t.function, Square) and isinstance(t.map, Selection)]
    proximal = [term for term in model.terms if term not in smooth]

    contradiction, crossings = None, []
    own = [term for term in proximal if touches_plain(term)]
    on_plain = memory.recall(
        "plain", (own, model.size, plain), lambda: PlainMerge(own, model.size, plain)
    )
    proximal = [term for term in proximal if term not in own] + on_plain.terms
    parallel = ParallelMerge([] if plain else proximal, memory)
    for merge in (on_plain, parallel):
        if not contradiction and merge.bounds and (duals := merge.bounds.contradiction):
            contradiction = _restored(Answer(np.zeros(model.size), duals, True), steps)
        elif merge.bounds and (crossed := merge.bounds.crossed).size:
            crossings.append(Crossing(merge.quantities(crossed), merge.bounds, tuple(steps)))
        steps.append(merge.restore)
    proximal = proximal if plain else parallel.terms
    proximal.sort(key=lambda term: not isinstance(term.map, Selection))

    ridge, center, rest = memory.recall(
        "ridge", (ridges, model.size), lambda: _ridge(ridges, model.size)
    )
    program = Program(
        model.constant + rest,
        model.linear,
        ridge,
        center,
        tuple(term for term in smooth if term not in ridges),
        tuple(proximal),
        *_exact_bounds(on_plain, proximal),
    )
    sheared = [] if plain or whole is not None else list(shears(program))
    return Simplified(
        sheared[-1][1] if sheared else program,
        tuple(ridges),
        (*steps, *(restore for _, _, restore in sheared)),
        contradiction,
        tuple(crossings),
        size,
        kept,
        is_zero,
        on_zeros,
        squared is not None,
        tuple(shear for shear, _, _ in sheared),
    )


def _exact_bounds(merge: PlainMerge, terms: list[Term]) -> tuple[Vector, Vector]:
    """An equality on part of a cone's variable yields to the cone, as both cannot be exact."""
    box, freed = merge.box, np.zeros(merge.box.lower.size, dtype=bool)
    for term in terms:
        if term.selection and term.function.group > 1 and not term.function.finite:
            freed[term.selection.key] = box.pinned[term.selection.key]
    if not freed.any():
        return box.lower, box.upper
    return np.where(freed, -np.inf, box.lower), np.where(freed, np.inf, box.upper)


def _ridge(terms: list[Term], size: int) -> tuple[Vector, Vector, float]:
    """Σ terms = ½ Σ ridge · (x − center)² + constant."""
    ridge, pull = np.zeros(size), np.zeros(size)
    for term in terms:
        ridge += term.map.squares_adjoint(term.function.curvature())
        if term.offset.any():
            term.map.add_adjoint(-term.function.gradient(term.offset), pull)
    center = np.divide(pull, ridge, out=pull, where=ridge > 0)
    rest = sum(term.function.value(term.argument(center)) for term in terms)
    return lean(ridge), lean(center), rest


def _norm_as_square(model: Model) -> tuple[Model, Restore] | None:
    """A 2-norm that is the whole objective has the minimizers of its square, which is smooth."""
    costs = [term for term in model.terms if not term.function.indicator]
    if len(costs) != 1:
        return None
    old, function = costs[0], costs[0].function
    if (
        not isinstance(function, Norm2)
        or function.weight.size != 1
        or not 1 / MODEST < function.weight[0] < MODEST
        or old.role
        or model.linear.any()
    ):
        return None
    weight = float(function.weight[0])
    new = replace(old, function=Square(np.full(old.size, weight**2)))

    def restore(answer: Answer) -> Answer:
        if answer.certificate:
            return answer
        residual = old.argument(answer.x)
        length = norm(residual)
        duals = answer.duals | {old: new.function.gradient(residual)}
        size = norm(old.offset) + float(np.sqrt(old.map.squares(answer.x**2).sum()))
        apart = length > EXACT_FIT * size or (length > 0 and _balanced(old, model, duals))
        scale = 1 / (weight * length) if apart else 0.0  # at an exact fit, zero duals are valid
        return replace(answer, duals={term: scale * dual for term, dual in duals.items()})

    return Model(0.0, model.linear, tuple(new if t is old else t for t in model.terms)), restore


def _balanced(cost: Term, model: Model, duals: dict[Term, Vector]) -> bool:
    pulls = [term.map.adjoint(duals[term]) for term in model.terms if term in duals]
    return norm(np.sum(pulls, axis=0)) <= BALANCED * norm(cost.map.adjoint(duals[cost]))
