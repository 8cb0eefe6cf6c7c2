"""Solve CVXPY models by forward-Douglas-Rachford splitting: `problem.solve(method="fdrs")`."""

from fdrs_model.compatibility import checking_cvxpy

with checking_cvxpy():
    from fdrs_model import hooks
    from fdrs_model.batches.result import Batch
    from fdrs_model.batches.solve import solve_batch
    from fdrs_model.cluster.backend import DaskBackend
    from fdrs_model.cluster.leaves import data
    from fdrs_model.dsl import remote
    from fdrs_model.dsl.custom import atom
    from fdrs_model.dsl.markers import prox, smooth
    from fdrs_model.dsl.operators.wrapping import operator
    from fdrs_model.functions.interface import Proximable, Smooth
    from fdrs_model.linear.locks import unlock_cached_properties
    from fdrs_model.reports.comparison import compare
    from fdrs_model.reports.conflict import conflict
    from fdrs_model.reports.result import Result
    from fdrs_model.reports.splitting import Splitting, split
    from fdrs_model.solving.defaults import as_default
    from fdrs_model.theory.subspaces.subspace import Subspace

__all__ = [
    "Batch",
    "Proximable",
    "Result",
    "Smooth",
    "Splitting",
    "Subspace",
    "as_default",
    "atom",
    "compare",
    "conflict",
    "data",
    "operator",
    "prox",
    "smooth",
    "solve_batch",
    "split",
]

unlock_cached_properties(__name__)
remote.install(DaskBackend())
hooks.install()
