"""Which attempt runs when. A cheap one goes first, and gives way once it looks the slower."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdrs_model.engine.newton_methods import is_nearly_smooth
from fdrs_model.engine.stage import Ending
from fdrs_model.linear.deadline import has_time
from fdrs_model.planning.block_costs import cones_in
from fdrs_model.solving.methods import Methods

FEW_STEPS = 20  # for the method of multipliers, where it is quick if it works at all


@dataclass(frozen=True)
class Attempt:
    name: str
    run: Callable[[], Ending]
    is_shortcut: bool = False  # it is skipped while it keeps failing, from solve to solve
    is_fdrs: bool = False  # or else a finish, of which none is tried once one has not fitted


def attempts(methods: Methods) -> Iterator[Attempt]:
    """Each is planned only once those before it have ended with no verdict."""
    settings, routes, engines = methods.settings, methods.routes, methods.routes.engines
    steered = settings.step is not None or settings.relaxation is not None
    if not steered and routes.uses_working_sets:
        yield Attempt("working sets", methods.working_sets, is_shortcut=True, is_fdrs=True)
    if not steered and routes.starts_forward():
        yield Attempt("forward", methods.forward, is_shortcut=True, is_fdrs=True)
    if not steered and routes.primal_dual_rival:
        yield Attempt("primal-dual", methods.primal_dual, is_shortcut=True, is_fdrs=True)
        if settings.polish and engines.factors:  # its point may spare us the dear factor
            rival = routes.primal_dual_rival
            yield Attempt("screened early", partial(methods.screened, engines.main, rival), True)

    # Even planning a finish takes time, so FDRS first races the least that one could cost.
    engine = engines.general if steered else engines.for_lifted
    least = engine.least_finish_cost() if settings.polish else np.inf
    yield Attempt("lifted", partial(methods.lifted, engine, least), is_fdrs=True)
    if least == np.inf:
        return
    yield Attempt("screened", partial(methods.screened, engine, least))
    step, whole = engines.for_finish.finish_cost()
    if whole > 2 * least:
        yield Attempt("lifted again", partial(methods.lifted, engine, whole), is_fdrs=True)
    if has_time(step):
        yield from _finishes(methods)
    yield Attempt("lifted to the limit", partial(methods.lifted, engine, np.inf), is_fdrs=True)


def _finishes(methods: Methods) -> Iterator[Attempt]:
    engines = methods.routes.engines
    engine = engines.for_finish
    if (costs := engine.capped_costs()) is not None:
        yield Attempt("capped costs", partial(methods.with_costs, engine, costs))
    if is_nearly_smooth(engine.program):
        yield Attempt("soft corners", partial(methods.multipliers, engine, FEW_STEPS), True)
    yield Attempt("interior point", partial(methods.interior, engine))
    if engine is engines.compiled and cones_in(engine.program.proximal):
        yield Attempt("by roots", partial(methods.interior, engines.general))  # which NumPy has
    # The data may not have told the scaling: a variable above an exponential can be of any size.
    yield Attempt("rescaled", partial(methods.rescaled, engine))
    # These also solve their linear systems in another way, if the others were compiled.
    yield Attempt("multipliers", partial(methods.multipliers, engines.general))
    yield Attempt("from zero", partial(methods.from_zero, engines.general))
