"""Solve CVXPY models by forward-Douglas-Rachford splitting: `problem.solve(method="fdrs")`."""

import re

import cvxpy

SUPPORTED_CVXPY = (1, 9)  # we use its private names, which change between minor versions

if tuple(map(int, re.findall(r"\d+", cvxpy.__version__)[:2])) != SUPPORTED_CVXPY:
    raise ImportError(
        f"fdrs-model needs CVXPY 1.9, and found {cvxpy.__version__}. Some packages overwrite "
        "CVXPY with an older cvxpy-base. Run: pip uninstall cvxpy-base && "
        "pip install --force-reinstall 'cvxpy>=1.9,<1.10'"
    )

from fdrs_model import hooks  # noqa: E402
from fdrs_model.batches.result import Batch  # noqa: E402
from fdrs_model.batches.solve import solve_batch  # noqa: E402
from fdrs_model.cluster.backend import DaskBackend  # noqa: E402
from fdrs_model.cluster.leaves import data  # noqa: E402
from fdrs_model.dsl import remote  # noqa: E402
from fdrs_model.dsl.custom import atom  # noqa: E402
from fdrs_model.dsl.markers import prox, smooth  # noqa: E402
from fdrs_model.dsl.operators.wrapping import operator  # noqa: E402
from fdrs_model.functions.interface import Proximable, Smooth  # noqa: E402
from fdrs_model.linear.locks import unlock_cached_properties  # noqa: E402
from fdrs_model.reports.comparison import compare  # noqa: E402
from fdrs_model.reports.conflict import conflict  # noqa: E402
from fdrs_model.reports.result import Result  # noqa: E402
from fdrs_model.reports.splitting import Splitting, split  # noqa: E402
from fdrs_model.solving.defaults import as_default  # noqa: E402
from fdrs_model.theory.subspaces.subspace import Subspace  # noqa: E402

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
