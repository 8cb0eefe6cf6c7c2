"""What is printed for a splitting: the terms, the route and the constants."""

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.functions.term import Term
from fdrs_model.linear.composite import stack
from fdrs_model.linear.fill import estimate_fill
from fdrs_model.linear.prices import price
from fdrs_model.planning.routes import Routes
from fdrs_model.reports.folding import folded
from fdrs_model.reports.hints import hints
from fdrs_model.reports.links import integer_notes
from fdrs_model.reports.roles import rows
from fdrs_model.reports.table import Table
from fdrs_model.solving.snapshot import Snapshot
from fdrs_model.theory import applicable_rate
from fdrs_model.theory.algorithm.curvature import LANCZOS_STEPS
from fdrs_model.theory.algorithm.on_programs import copied_terms
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.subspaces.sparse import saddle_matrix

Notes = list[tuple[str, str]]

PATIENCE = 4e9  # nanoseconds that printing may spend on the constants, if Lanczos runs to its end
DENSE_WORK = 2e10  # multiplications in a dense factorization of V's equations: about a second
SPARSE_SIZE = 50_000  # rows and columns up to which a sparse one is worth estimating
SPARSE_ENTRIES = 1e6  # of its factor, which each of some thousand solves reads twice
ITERATIVE_SIZE = 2000  # rows and columns for conjugate gradients, which each projection runs anew
ROLES = {
    "f": "terms and limits that each step solves exactly, one at a time (their prox)",
    "g": "smooth terms, which each step follows downhill (their gradient)",
    "V": "linear equalities, which each step keeps by solving them together",
}
ROUTES = {
    "forward": "forward: a step down g, then f; no linear system is needed",
    "working set": "working set: solves for the variables that move, holding the rest at a corner",
    "lifted": "lifted: solves the terms apart, and one linear system makes them agree",
    "primal-dual": "primal-dual: only multiplies by the data, so no linear system is needed",
    "plain": "plain: the paper's Algorithm 1, unscaled and unaccelerated",
}
REDUCTIONS = {
    "gp": "a geometric program: the roles are those of its logarithm",
    "complex": "a complex problem: the roles are those of its real and imaginary parts",
    "qcp": "a quasiconvex problem: this is one feasibility problem of the bisection",
}
PUT_OFF = [
    ("projector", "chosen when .V is first read"),
    ("step", "β and β_V take long at this size: read .beta and .beta_v to compute them"),
    ("rate", "objective O(1/k) ergodic or better, if g has a Lipschitz constant"),
]


def explain(
    snapshot: Snapshot, routes: Routes | None, stages: tuple[str, ...], more: Notes
) -> Table:
    """`stages` are those that a solve ran, if it has. The plain iteration has no routes."""
    route = _route(routes, stages)
    listed = rows(snapshot, route, routes.parts if routes and route == "primal-dual" else None)
    used = {letter for row in listed for letter in row.role.split(", ")}
    notes = [(letter, meaning) for letter, meaning in ROLES.items() if letter in used]
    if snapshot.simplified.contradiction is not None:
        notes.append(("route", "none is needed: two bounds contradict each other"))
        more = []
    else:
        notes.append(("route", ROUTES[route]))
        if routes is not None and route == "lifted":
            notes.append(("linear solver", routes.engines.for_lifted.projection()[0]))
    if len(stages) > 1:
        notes.append(("stages run", ", ".join(stages)))
    notes += integer_notes(snapshot) + more
    if snapshot.reduction:  # what it lowered is not the user's spelling, so there are no hints
        notes.append(("rewritten", REDUCTIONS[snapshot.reduction]))
    else:
        notes += [("hint", hint) for hint in hints(snapshot)]
    size = snapshot.size
    title = f"minimize f + g over V, in {size:,} variable{'s' * (size != 1)}"
    cells = tuple((row.term, row.role, row.why) for row in folded(listed))
    return Table(title, ("term", "role", "why"), cells, tuple(notes), wraps=True)


def _route(routes: Routes | None, stages: tuple[str, ...]) -> str:
    if routes is None:
        return "plain"
    if "working set" in stages or (not stages and routes.uses_working_sets):
        return "working set"
    if ran := [name for name in ("lifted", "primal-dual", "forward") if name in stages]:
        return ran[0]
    if routes.starts_forward():
        return "forward"
    return "primal-dual" if routes.primal_dual_rival else "lifted"


def constants(splitting: PlainSplitting) -> Notes:
    """The paper's, which hold for the plain iteration alone."""
    if splitting.beta_v == 0:
        steps = "β and β_V unknown, as g has no Lipschitz constant"
    else:
        steps = f"β = {_number(splitting.beta)}, β_V = {_number(splitting.beta_v)}"
        steps += ": any step converges" if splitting.beta_v == np.inf else ": the step is < 2 β_V"
    case = splitting.special_case or "forward-Douglas-Rachford"
    rate = applicable_rate(splitting)
    return [("projector", splitting.V.name), ("method", case), ("step", steps), ("rate", rate)]


def constants_are_cheap(program: Program) -> bool:
    """Whether V and two eigenvalues take seconds at most, judged from sizes alone."""
    tied = [*copied_terms(program), *(term for term in program.proximal if term.is_equality)]
    product = price(entries=20 * program.size) + 8 * sum(term.map.cost() for term in tied)
    product += sum(2 * t.map.cost() + t.function.gradient_cost(t.size) for t in program.smooth)
    if 2 * LANCZOS_STEPS * product > PATIENCE:
        return False
    sides = sorted((program.size, sum(term.size for term in tied)))
    if not all(term.map.explicit for term in tied):
        return sum(sides) <= ITERATIVE_SIZE
    if sides[0] ** 2 * sides[1] <= DENSE_WORK:
        return True
    return sum(sides) <= SPARSE_SIZE and _fills_little(tied)


def _fills_little(tied: list[Term]) -> bool:
    if sum(term.map.entries() for term in tied) > SPARSE_ENTRIES:
        return False
    matrix = stack([term.map for term in tied]).to_sparse()
    return estimate_fill(saddle_matrix(matrix)).entries <= SPARSE_ENTRIES


def _number(value: float) -> str:
    return "∞" if value == np.inf else f"{value:.4g}"
