"""The compiled core: C++ versions of the loops that NumPy's call overhead would rule.

It is built when the package is installed. Without it everything works, and small solves are slower.
"""

import os
from importlib import import_module
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from fdrs_model.core.sources import fingerprint

NAME = "fdrs_model.core._core"


def _load() -> tuple[Any, str | None]:
    """The module, or else the reason to give a user who did not ask to go without."""
    if os.environ.get("FDRS_COMPILED") == "0":
        return None, None
    try:
        module = import_module(NAME)
        if fingerprint() not in (None, module.fingerprint):
            return None, "It is older than its sources: install the package again."
        routines = vars(cython_blas)["__pyx_capi__"] | vars(cython_lapack)["__pyx_capi__"]
        if not module.link(routines):
            return None, "It needs a SciPy whose BLAS counts in 32 bits."
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == NAME:
            return None, (
                "It was not built for this Python: install the package again with a C++17 "
                "compiler, and `pip install -v` shows what fails."
            )
        return None, f"It cannot be loaded ({error!r}): install the package again."
    return module, None


native, absence = _load()
