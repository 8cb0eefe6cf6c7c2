"""The table of atoms in the docs is complete and true."""

import inspect
import re
from pathlib import Path

import cvxpy as cp
import pytest
from cvxpy.constraints.constraint import Constraint

from fdrs_model.canon.expressions.contents import MAX_DEPTH
from fdrs_model.canon.problem import Reading
from tests.canon.catalogue import CONVEX_OR_CONCAVE, ELSEWHERE, public_atoms

PAGE = (Path(__file__).parents[3] / "docs" / "atoms.md").read_text(encoding="utf-8")
WAYS = {
    name: way
    for names, way in re.findall(r"^\| (`.*?) \| (function|cones|affine|gp|qcp) \|", PAGE, re.M)
    for name in re.findall(r"`(\w+)`", names)
}
PARTLY_LOWERED = {"loggamma", "matrix_frac"}  # as their notes say


def descendants(kind):
    return [own for child in kind.__subclasses__() for own in (child, *descendants(child))]


def test_every_atom_and_constraint_is_listed():
    assert public_atoms() <= WAYS.keys()
    assert {name for name, way in WAYS.items() if way == "affine"} == set(ELSEWHERE["affine"])
    for kind in descendants(Constraint):
        assert inspect.isabstract(kind) or f"`{kind.__name__}`" in PAGE, kind
    assert f"nested {MAX_DEPTH} levels" in PAGE


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", sorted(CONVEX_OR_CONCAVE.keys() - PARTLY_LOWERED))
def test_each_is_read_as_the_table_says(name):
    atom = cp.sum(CONVEX_OR_CONCAVE[name][0](cp.Variable((3, 3))))
    reading = Reading(cp.Problem(cp.Minimize(atom if atom.is_convex() else -atom)))
    reading.model()
    lowered = any(item.source.lowered for item in reading.items)
    assert WAYS[name] == ("cones" if lowered else "function")
