"""The iteration of Chambolle and Pock, over-relaxed, with the forward step of PD3O:

    x_h = prox_{τf}(x − τ Bᵀy)
    y_h = prox_{σh*}(y + σ B (2 x_h − x − τ ∇g(x_h)))
    x  += λ (x_h − τ ∇g(x_h) − x)
    y  += λ (y_h − y)

This is `fdrs_step` in the metric that `docs/theory.md` derives.
"""

from collections.abc import Sequence

import numpy as np

from fdrs_model.engine.balance import RANGE, first_levels
from fdrs_model.engine.primal_dual.blocks import Block
from fdrs_model.engine.primal_dual.gradients import Gradients
from fdrs_model.engine.primal_dual.parts import Parts, takes_gradient
from fdrs_model.engine.primal_dual.passes import has_pass, primal_pass
from fdrs_model.engine.program import Candidate, Drift, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.stage import Stage
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector, compact, joined
from fdrs_model.linear.precision import Breakdown
from fdrs_model.linear.prices import price

USUAL_ITERATIONS = 600
RELAXATION = 1.8
FORWARD_RELAXATION = 1.45  # a forward step of β allows no more than 1.5
FIRST_SHARE, MOST_SHARE = 0.1, 3.0  # of a smooth term's curvature, for its penalties
FIRST_REVISION, GROWTH = 10, 1.3  # revisions grow rare, so that the metric settles
LEAST_BIAS = 1e-2
LEAST_LOAD = 1e-6  # of the usual, for an entry of x that no row reads
ANCHOR_PASSES = 2
TEST_PASSES = 40  # over x and the rows, which a test and its candidate take


class PrimalDual(Stage):
    name = "primal-dual"

    def __init__(self, program: Program, scaling: Scaling, parts: Parts, start: Candidate) -> None:
        self.program, self._prox, self.x = program, parts.primal, start.x.copy()
        level = first_levels(program, scaling, exact=False, step=None).level
        self._least_load = compact(LEAST_LOAD * level / scaling.columns)
        self.blocks = [self._block(terms, scaling, level, start) for terms in parts.dual]
        self._moving = [block for block in self.blocks if not block.is_idle]
        self._gradients = Gradients(parts.forward) if parts.forward else None
        self._pass = None if parts.forward else primal_pass(program, parts.primal)
        # On a linear program the iterates circle, and a pull toward an earlier one damps that.
        self._is_anchored = not (program.smooth or program.has_ridge) and all(
            is_polyhedral(term.function) for term in program.proximal
        )
        self._relaxation = FORWARD_RELAXATION if parts.forward else RELAXATION
        self._pull, self._ahead = np.array(program.linear), np.empty(program.size)
        for block in self._moving:
            block.map.add_adjoint(block.duals, self._pull)
        self._count, self._bias = 0, 1.0
        moving = [term for block in self._moving for term in block.terms]
        self._cost = iteration_cost([*parts.primal.terms, *moving, *parts.forward])
        self._cost += (
            price(entries=ANCHOR_PASSES * sum(own.size for own in self._state()))
            * self._is_anchored
        )
        self.steps = self._steps()
        self._begin_epoch()

    def _block(self, terms: list[Term], scaling: Scaling, level: float, start: Candidate) -> Block:
        known = {term: k for k, term in enumerate(self.program.proximal)}
        if any(term not in known for term in terms):
            weights = joined([term.function.curvature() + TINY for term in terms])
            block = Block(terms, weights, FIRST_SHARE, (1 / RANGE, MOST_SHARE))
        else:
            weights = joined([scaling.rows[known[term]] for term in terms])
            block = Block(terms, weights, level, (level / RANGE, level * RANGE))
        for term, span in zip(terms, block.spans, strict=True):
            if term in known:
                block.duals[span] = start.duals[known[term]]
            elif start.x.any():
                block.duals[span] = term.function.gradient(term.argument(start.x))
        return block

    def _steps(self) -> Vector:
        """The ridge is in x's prox, which shortens its steps as a load does."""
        load = np.maximum(sum(block.load for block in self._moving), self._least_load)
        if self._gradients is not None:
            load = np.maximum(load, self._gradients.bound)
        metric = self._prox.tie(load + self.program.ridge)
        if self._gradients is not None:
            self._gradients.rescale(self.x, np.maximum(metric - self.program.ridge, load))
        return compact(1 / metric)

    def _begin_epoch(self) -> None:
        self._began = self._count
        self._due = max(int(GROWTH * self._count), self._count + FIRST_REVISION)
        self._earlier = [own.copy() for own in self._state()]

    def _state(self) -> list[Vector]:
        return [self.x, *(b.duals for b in self._moving), *[self._pull] * self._is_anchored]

    def _target(self) -> Vector:
        """The argument of x's prox."""
        program, pull = self.program, self._pull
        if program.has_ridge:
            pull = pull + program.ridge * (self.x - program.center)
        return self.x - self.steps * pull

    def _move(self, x_h: Vector) -> Vector:
        return x_h - self.x if self._gradients is None else self._gradients.descend(x_h) - self.x

    def step(self) -> None:
        self._count += 1
        is_last = self._count >= self._due
        if not self._is_anchored:
            self._iterate(self._relaxation)
        elif is_last:
            self._iterate(1.0)
        else:  # Halpern's iteration on the reflection
            self._iterate(2.0)
            for own, anchor in zip(self._state(), self._earlier, strict=True):
                own += (anchor - own) / (self._count - self._began + 1)
        if is_last:
            move = self.x - self._earlier[0]
            for block, duals in zip(self._moving, self._earlier[1:], strict=False):
                is_smooth = block.terms[0] not in self.program.proximal
                block.revise(self.x, move, duals, 1.0 if is_smooth else self._bias)
        if is_last or (self._gradients is not None and self._gradients.is_stale):
            self.steps = self._steps()
        if is_last:
            self._begin_epoch()

    def _iterate(self, relaxation: float) -> None:
        if self._pass is not None:
            self._pass(relaxation, self.steps, self.x, self._pull, self._ahead)
        else:
            x_h = self._prox.layered(self._target(), self.steps)
            np.add(x_h, move := self._move(x_h), out=self._ahead)
            move *= relaxation
            self.x += move
            self._pull[:] = self.program.linear
        for block in self._moving:
            block.step(self._ahead, relaxation, self._pull)

    def steer(self, trial: Trial) -> None:
        """Lower penalties favour the dual residual, so they are lowered while it is the worst."""
        lead = max(trial.primal, trial.gap) / (trial.dual + TINY)
        self._bias = min(max(lead, LEAST_BIAS), 1.0) if np.isfinite(trial.error) else 1.0

    def candidate(self) -> Candidate:
        """Half a step on, which changes nothing."""
        if not np.isfinite(target := self._target()).all():
            raise Breakdown
        primal, terms = self._prox.explain(target, self.steps), self.program.proximal
        points = dict(zip(self._prox.terms, primal.points, strict=True))
        duals = dict(zip(self._prox.terms, primal.duals, strict=True))
        ahead, slack = primal.x + self._move(primal.x), 0.0
        for block in (own for own in self.blocks if own.terms[0] in terms):
            point, dual, hidden = block.explain(ahead)
            slack += hidden
            for term, span in zip(block.terms, block.spans, strict=True):
                points[term], duals[term] = point[span], dual[span]
        return Candidate(primal.x, [points[t] for t in terms], [duals[t] for t in terms], slack)

    def drift(self) -> Drift:
        """Between two candidates, an unrelaxed step apart."""
        before = self.candidate()
        self._iterate(1.0)
        after = self.candidate()
        pairs = zip(after.duals, before.duals, strict=True)
        return Drift(after.x - before.x, [new - old for new, old in pairs])

    def cost(self) -> float:
        return self._cost

    def test_cost(self) -> float:
        terms = self.program.smooth + self.program.proximal
        passes = TEST_PASSES * (self.program.size + sum(term.size for term in terms))
        return price(entries=passes) + 2 * iteration_cost(terms)


def iteration_cost(terms: Sequence[Term]) -> float:
    """A pass in the core takes about as long as the two products alone."""
    return sum(
        2 * term.map.cost() + price(calls=10) + _own_cost(term) * (not has_pass(term))
        for term in terms
    )


def _own_cost(term: Term) -> float:
    function = term.function
    return (function.gradient_cost if takes_gradient(term) else function.prox_cost)(term.size)
