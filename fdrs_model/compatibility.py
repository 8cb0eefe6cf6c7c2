"""Whether the installed CVXPY will do. Its private names may change between minor versions."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from inspect import isclass, ismodule

import cvxpy as cp

TESTED = (1, 9)
REQUIREMENT = "cvxpy>=1.9,<1.10"  # as in pyproject.toml
UNBUILT = (0, 0)  # what a checkout of CVXPY calls itself

# What we reach for during a solve. A name that we import shows its absence by itself.
ATTRIBUTES = {
    "Problem": "_compilation_time _constraints _objective _solution _solve _solve_solver_path "
    "_solve_time _solver_cache _solver_stats _status _value",
    "Variable": "_shape _value attributes save_value sparse_idx",
    "Constant": "_name _value",
    "Atom": "_domain _grad _shape",
    "index": "_orig_key",
    "Constraint": "dual_variables save_dual_value",
}
GLOBALS = {
    "cvxpy.lin_ops.lin_utils": "ID_COUNTER create_const get_id mul_expr reshape",
    "cvxpy.reductions.solvers.defines": "INSTALLED_SOLVERS MI_SOLVERS SOLVER_MAP_CONIC",
}


@contextmanager
def checking_cvxpy() -> Iterator[None]:
    """Around the package's imports: refuse a CVXPY that cannot work, and warn of a new one."""
    version = tuple(map(int, re.findall(r"\d+", cp.__version__)[:2]))
    if version == TESTED:
        yield
        return
    if UNBUILT < version < TESTED:
        raise ImportError(
            f"fdrs-model needs CVXPY 1.9, and found {cp.__version__}. Some packages overwrite "
            "CVXPY with an older cvxpy-base. Run: pip uninstall cvxpy-base && "
            f"pip install --force-reinstall '{REQUIREMENT}'"
        )
    try:
        if missing := missing_names():
            raise _unusable(f"It lacks {', '.join(missing)}")
        yield
    except (ImportError, AttributeError) as error:
        if not _is_of_cvxpy(error):
            raise
        raise _unusable(f"It lacks a name that we need ({error})") from error
    warnings.warn(
        f"fdrs-model is tested with CVXPY 1.9, and found {cp.__version__}. That has the names "
        "that we need, so we go on, and still hold each answer against your own expressions. "
        f"If a solve fails, run: pip install '{REQUIREMENT}'",
        stacklevel=4,  # past contextlib and the package, to the user's import
    )


def missing_names() -> list[str]:
    x = cp.Variable(2, name="x")
    samples = {
        "Problem": cp.Problem(cp.Minimize(0)),
        "Variable": x,
        "Constant": cp.Constant(1.0),
        "Atom": cp.exp(x),
        "index": x[:1],
        "Constraint": x >= 0,
    } | {module: import_module(module) for module in GLOBALS}
    return [
        f"{owner}.{name}"
        for owner, names in (ATTRIBUTES | GLOBALS).items()
        for name in names.split()
        if not hasattr(samples[owner], name)
    ]


def _is_of_cvxpy(error: ImportError | AttributeError) -> bool:
    if isinstance(error, ImportError):
        module = error.name or ""
    elif ismodule(owner := error.obj):
        module = owner.__name__
    else:
        module = (owner if isclass(owner) else type(owner)).__module__
    return module.partition(".")[0] == "cvxpy"


def _unusable(reason: str) -> ImportError:
    return ImportError(
        f"fdrs-model cannot work with CVXPY {cp.__version__}. {reason}. "
        f"Upgrade fdrs-model, or run: pip install '{REQUIREMENT}'"
    )
