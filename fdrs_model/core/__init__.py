"""The compiled core: twins in C++ of the loops that NumPy's call overhead would rule.

It is built when the package is installed. Without it everything works, and small solves are slower.
"""

import os
import warnings
from importlib import import_module
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from fdrs_model.core.sources import fingerprint


def _load() -> Any:
    if os.environ.get("FDRS_COMPILED") == "0":
        return None
    try:
        module = import_module("fdrs_model.core._core")
    except ImportError:
        return None
    if fingerprint() not in (None, module.fingerprint):
        warnings.warn(
            "The compiled core of fdrs_model is older than its sources, and is not used. "
            "Install the package again.",
            stacklevel=2,
        )
        return None
    routines = vars(cython_blas)["__pyx_capi__"] | vars(cython_lapack)["__pyx_capi__"]
    return module if module.link(routines) else None


native = _load()
