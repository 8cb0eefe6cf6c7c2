"""Small models over all atoms, attributes and shapes, with an objective or without."""

import cvxpy as cp

from tests.generator.terms import Terms


def general(writer):
    terms = Terms(writer)
    status = writer.rng.choice(["optimal", "infeasible", "unbounded"], p=[0.8, 0.1, 0.1])
    terms.declare_variables()
    cost, rows = terms.cost(), terms.rows()
    if status == "infeasible":
        rows += _contradiction(terms)
    if status == "unbounded":
        free = terms.variable([lambda n: ((), {})])[0]
        cost -= 0.5 * free
        rows.append((terms.convex() - free, "<=", 0.0))
    writer.require(rows)
    terms.perhaps_require_cone()
    return writer.finish(cost, status)


def feasibility(writer):
    terms = Terms(writer)
    status = writer.rng.choice(["optimal", "infeasible"], p=[0.8, 0.2])
    terms.declare_variables()
    rows = terms.rows() + [(r, "<=", terms.ceiling(r)) for r in (terms.convex(), terms.affine())]
    writer.require(rows + (_contradiction(terms) if status == "infeasible" else []))
    terms.perhaps_require_cone(0.6)
    return writer.finish(None, status)


def _contradiction(terms):
    a, b = terms.affine()[0], terms.affine()[1]
    return [(cp.abs(a - 1), "<=", 1.0), (b, "<=", 2.0), (a + b, ">=", 4.5)]
