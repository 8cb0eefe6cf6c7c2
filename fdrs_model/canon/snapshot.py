"""A problem as it was read at one moment, which later solves leave alone."""

from dataclasses import dataclass
from operator import attrgetter

import cvxpy as cp

from fdrs_model.canon.reader import Fragment
from fdrs_model.canon.reductions import real_convex
from fdrs_model.canon.session import Session
from fdrs_model.planning.model import Model
from fdrs_model.planning.simplify import Simplified

_FRAGMENT, _LOWERED = attrgetter("fragment"), attrgetter("source.lowered")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """It holds references only, so every solve can afford one."""

    model: Model
    simplified: Simplified
    plain: bool
    fragments: tuple[Fragment, ...]  # of each addend, constraint and attribute
    lowered: tuple[tuple[str, ...], ...]  # the atoms of each that became cones
    reduction: str | None  # "gp", "qcp" or "complex", if CVXPY rewrote the problem first

    @staticmethod
    def of(session: Session, plain: bool, reduction: str | None = None) -> "Snapshot":
        assert session.reading is not None
        model, items = session.reading.model(), session.reading.items
        simplified = session.solver.simplified(model, plain)
        fragments, lowered = tuple(map(_FRAGMENT, items)), tuple(map(_LOWERED, items))
        return Snapshot(model, simplified, plain, fragments, lowered, reduction)


def read(problem: cp.Problem, plain: bool, gp: bool) -> Snapshot:
    """Read the problem afresh, leaving what its own solves keep as it is."""
    session = Session(problem)
    assert session.reading is not None
    if gp or session.reading.is_complex:
        reduced, _ = real_convex(problem, gp)
        return Snapshot.of(Session(reduced), plain, "gp" if gp else "complex")
    try:
        return Snapshot.of(session, plain)
    except cp.DCPError as error:
        if problem.is_dgp():
            raise cp.DCPError(f"{error} It is a geometric program: pass gp=True.") from None
        if problem.is_dqcp() and not problem.is_dcp():
            raise cp.DCPError(
                f"{error} It is quasiconvex: solve(method='fdrs', qcp=True) bisects over many "
                "convex problems, so it has no one splitting."
            ) from None
        raise
