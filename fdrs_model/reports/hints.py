"""Other spellings for the terms that fell back to cones."""

from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm

from fdrs_model.canon.expressions.naming import atom_name
from fdrs_model.canon.rules.atoms import RULES
from fdrs_model.dsl.custom import CustomAtom
from fdrs_model.reports.roles import Row

MOST_HINTS = 4
# By the atoms that were lowered. The first entry whose atoms all were gives the hint.
SPELLINGS = (
    ((GeoMean,), "maximizing sum(log(x)) has the same solution, and has a prox"),
    ((MatrixFrac,), "with a constant P, quad_form(x, inv(P)) is smooth"),
    ((Power, Pnorm), "a squared 2-norm is smooth when written as sum_squares"),
    (
        (CustomAtom,),
        "your own atom is much quicker as a term of the objective than in a constraint",
    ),
)


def hints(listed: list[Row]) -> list[str]:
    found: dict[tuple[type, ...], str] = {}
    for row in listed:
        if row.lowered and row.lowered not in found:
            found[row.lowered] = f"{row.term}: {_advice(row.lowered)}"
    return list(found.values())[:MOST_HINTS]


def _advice(lowered: tuple[type, ...]) -> str:
    for atoms, advice in SPELLINGS:
        if all(any(issubclass(kind, atom) for kind in lowered) for atom in atoms):
            return advice
    if unknown := [kind for kind in lowered if kind not in RULES]:
        name = atom_name(unknown[0])
        return f"if you know a prox or a gradient for {name}, fm.atom avoids the cones"
    return (
        f"{atom_name(lowered[-1])} is usually quicker as a term of the objective, of an affine "
        "argument, than inside another atom or a constraint"
    )
