"""`fm.operator`, and the kinds of thing that it takes."""

from dataclasses import replace
from functools import partial
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.dsl.operators.algebra import LinearOperator, Shape
from fdrs_model.dsl.operators.factors import Call, Given, for_reals, probe
from fdrs_model.dsl.remote import backend


def operator(
    A: Any, adjoint: Any = None, *, shape: int | Shape | None = None, name: str | None = None
) -> Any:
    """Let a linear map that is known by its products multiply an expression: `fm.operator(A) @ x`.

    `A` is a SciPy or PyLops operator, or anything with `shape`, `matvec` and `rmatvec`. Or it is a
    function of arrays of the given `shape`, and `adjoint` is its conjugate transpose. Either may be
    complex. Errors and reports call it by `name`, which defaults to its function's or class's.

    `A` may also be a Dask array, whose rows stay where they are.
    """
    if name is not None and not isinstance(name, str):
        raise TypeError(f"An operator's name must be a string, and is {name!r}.")
    is_matrix = isinstance(A, np.ndarray) or sp.issparse(A) or backend().holds(A)
    if not (is_matrix or all(hasattr(A, own) for own in ("shape", "matvec", "rmatvec"))):
        return _of_functions(A, adjoint, shape, name or _name(A))
    if adjoint is not None or shape is not None:
        raise TypeError(
            f"A {type(A).__name__} has its own shape and adjoint, so leave those out. For another "
            "shape, give its two products as functions: fm.operator(forward, adjoint, shape=...)."
        )
    if backend().holds(A):
        return backend().matrix(A)
    if type(A).__name__ == "MatrixLinearOperator":
        return _of_object(_Matrix(A.A), name)
    return _of_object(_Matrix(A), name) if is_matrix else _of_object(A, name or _name(A))


class _Matrix:
    """SciPy's own wrapper keeps a copy for the transpose, which an edit in place would miss."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix if sp.issparse(matrix) else np.atleast_2d(np.asarray(matrix))
        self.shape, self.dtype = self.matrix.shape, self.matrix.dtype

    def matvec(self, x: Any) -> Any:
        return self.matrix @ x

    def rmatvec(self, y: Any) -> Any:
        return (self.matrix.T @ y.conj()).conj()


def _of_object(A: Any, name: str | None) -> LinearOperator:
    if len(A.shape) != 2:
        raise ValueError(f"An operator's shape is (rows, columns), and this one's is {A.shape}.")
    height, width = map(int, A.shape)
    owner = name or f"operator[{height}×{width}]"
    forward = Call(partial(_method, A, "matvec"), (width,), (height,), "matvec", owner)
    adjoint = Call(partial(_method, A, "rmatvec"), (height,), (width,), "rmatvec", owner)
    # PyLops marks with `clinear` what cannot be applied to each part of a complex vector alone.
    is_real = np.dtype(getattr(A, "dtype", None)).kind != "c" and getattr(A, "clinear", True)
    given = Given(forward, adjoint, bool(is_real))
    given.on(False)
    gives = (height,) if getattr(A, "forceflat", None) else _dims(A, "dimsd", height)
    return LinearOperator((given,), _dims(A, "dims", width), gives, name, True)


def _method(A: Any, name: str, x: Any) -> Any:
    """Looked up at each call, as the user may replace it between solves."""
    return getattr(A, name)(x)


def _dims(A: Any, attribute: str, size: int) -> Shape:
    dims = _as_shape(getattr(A, attribute, None))
    return dims if dims and prod(dims) == size else (size,)


def _of_functions(function: Any, adjoint: Any, shape: Any, name: str | None) -> LinearOperator:
    if not (callable(function) and callable(adjoint)):
        second = "" if adjoint is None else f" and a {type(adjoint).__name__}"
        raise TypeError(
            "fm.operator takes a SciPy or PyLops LinearOperator, an object with shape, matvec and "
            "rmatvec, or two functions, as in fm.operator(forward, adjoint, shape=x.shape). "
            f"It got a {type(function).__name__}{second}."
        )
    if (takes := _as_shape(shape)) is None:
        raise TypeError(
            f"fm.operator needs the shape of the array that {name or 'the function'} takes, as in "
            f"shape=(64, 64), and got shape={shape!r}."
        )
    forward = Call(function, takes, None, "forward function", name or "the operator")
    gives = for_reals(forward)(probe(forward, False)).shape
    if 0 in gives:
        raise ValueError(f"{forward.owner} returns an empty array for one of shape {takes}.")
    owner = name or f"operator[{prod(gives)}×{prod(takes)}]"
    forward = replace(forward, gives=gives, owner=owner)
    given = Given(forward, Call(adjoint, gives, takes, "adjoint", owner), is_real=False)
    given.on(False)
    return LinearOperator((given,), takes, gives, name, False)


def _as_shape(shape: Any) -> Shape | None:
    lengths = shape if isinstance(shape, tuple | list) else (shape,)
    fits = all(isinstance(length, Integral) and int(length) > 0 for length in lengths)
    return tuple(map(int, lengths)) if fits else None


def _name(A: Any) -> str | None:
    """None where it would say nothing, as for a lambda or a library's private class."""
    while isinstance(A, partial):
        A = A.func
    name = str(getattr(A, "__name__", type(A).__name__))
    is_generic = name.startswith("_") and name.endswith("Operator") or name == "LinearOperator"
    return name if name.isidentifier() and not is_generic else None
