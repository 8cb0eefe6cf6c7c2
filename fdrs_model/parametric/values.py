"""The values of a batch, checked before any work."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.settings import GENERAL_PROJECTION_TOL, PSD_NSD_PROJECTION_TOL

from fdrs_model.canon.expressions.copies import is_sparse
from fdrs_model.canon.expressions.naming import printable
from fdrs_model.linear.arrays import Mask
from fdrs_model.parametric.stacks import Stack, Values


def named(leaf: Any) -> str:
    return f"'{printable(leaf.name())}'"


def _refusal(parameter: Any, k: int, complaint: str) -> ValueError:
    return ValueError(f"The parameter {named(parameter)}, in instance {k}, {complaint}.")


def as_stack(parameter: Any, given: Any) -> Stack:
    """From an array, a list or a table. An array of doubles is not copied."""
    given = given.toarray() if is_sparse(given) else given
    if not isinstance(given, list | tuple) and hasattr(given, "__array__"):
        is_table = hasattr(given, "columns")
        given = np.asanyarray(given)
        given = given[:, 0] if is_table and given.shape[1:] == (1,) != parameter.shape else given
    elif hasattr(given, "__iter__") and not isinstance(given, str | bytes | dict | set):
        given = list(given)
    if not isinstance(given, list | np.ndarray) or getattr(given, "ndim", 1) == 0:
        raise ValueError(
            f"The parameter {named(parameter)} needs an array, a list or a table with one value "
            f"for each instance, and has {type(given).__name__}."
        )
    if not len(given):
        return np.zeros((0, *parameter.shape))
    if type(given) is np.ndarray and given.dtype.kind in "biufc":
        _instance(parameter, 0, given[0])
        return given.astype(complex if given.dtype.kind == "c" else float, copy=False)
    return np.array([_instance(parameter, k, own) for k, own in enumerate(given)])


def _instance(parameter: Any, k: int, value: Any) -> Any:
    if np.ma.is_masked(value):
        raise _refusal(parameter, k, "has a missing value")
    try:
        array = value.toarray() if is_sparse(value) else np.asarray(value)
        if array.dtype.kind not in "biufcO" or (
            array.dtype.kind == "O" and any(isinstance(own, str) for own in array.flat)
        ):
            raise TypeError
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    except (TypeError, ValueError):
        raise _refusal(parameter, k, "has a value that is missing or not numbers") from None
    if array.shape != parameter.shape:
        complaint = f"has shape {array.shape}, and needs {parameter.shape}"
        raise _refusal(parameter, k, f"{complaint}. Instances go along the first axis")
    return array


def checked(parameter: Any, stack: Stack, rounding: float = 0.0) -> Stack:
    """Raises for NaN, and for whatever the parameter's attributes rule out. A semidefinite matrix
    is allowed the relative `rounding` of its entries."""
    for complaint, broken in _faults(parameter, stack, rounding):
        if broken.any():
            first = int(broken.reshape(len(stack), -1).any(axis=1).argmax())
            raise _refusal(parameter, first, complaint)
    return stack.astype(complex, copy=False) if parameter.is_complex() else stack.real


def _faults(parameter: Any, stack: Stack, rounding: float) -> Any:
    has, near = parameter.attributes, GENERAL_PROJECTION_TOL
    yield "is NaN", np.isnan(stack)
    if np.iscomplexobj(stack) and not parameter.is_complex():
        yield "must be real", np.abs(stack.imag) > near
    if has["imag"]:
        yield "must be imaginary", np.abs(stack.real) > near
    for name, (word, sign) in SIGNS.items():
        if has[name]:
            yield f"must be {word}", sign * stack.real < -near
    for sign, end in zip((1, -1), has["bounds"] or (), strict=False):
        end = end.value if isinstance(end, cp.Expression) else end
        if end is not None:
            yield "must be within its bounds", sign * stack.real < sign * end - near
    for name, top in (("integer", np.inf), ("boolean", 1)):
        if has[name] is not False:
            own = stack.real[:, _marked(parameter, getattr(parameter, f"{name}_idx"))]
            nearest = np.clip(own, 0, 1) if top == 1 else own
            yield f"must be {name}", np.abs(own - np.round(nearest)) > near
    if has["diag"] or parameter.sparse_idx is not None:
        cells = np.diag_indices(parameter.shape[0]) if has["diag"] else parameter.sparse_idx
        yield "must be zero off its pattern", np.abs(stack[:, ~_marked(parameter, cells)]) > near
    if any(has[name] for name in ("symmetric", "hermitian", "PSD", "NSD")):
        word = "Hermitian" if parameter.is_complex() else "symmetric"
        allowed = PSD_NSD_PROJECTION_TOL if has["PSD"] or has["NSD"] else near
        yield f"must be {word}", np.abs(stack - stack.mT.conj()) > 2 * allowed
    for name, word, sign in (("PSD", "positive", 1), ("NSD", "negative", -1)):
        if has[name]:
            yield "must be finite", np.isinf(stack)
            yield f"must be {word} semidefinite", _is_indefinite(sign * stack, rounding)


SIGNS = {
    "nonneg": ("nonnegative", 1),
    "pos": ("positive", 1),
    "nonpos": ("nonpositive", -1),
    "neg": ("negative", -1),
}


def _marked(parameter: Any, cells: Any) -> Mask:
    marked = np.zeros(parameter.shape or 1, dtype=bool)
    marked[tuple(cells)] = True
    return marked.reshape(parameter.shape)


def _is_indefinite(stack: Stack, rounding: float) -> Mask:
    blur = rounding * np.abs(stack).sum(axis=-1, keepdims=True).max(axis=-2, keepdims=True)
    lifted = stack + (PSD_NSD_PROJECTION_TOL + blur) * np.eye(stack.shape[-1])
    try:
        np.linalg.cholesky(lifted)
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(lifted) < 0
    return np.zeros(len(stack), dtype=bool)


def common_length(values: Values) -> int:
    (first, count), *others = [(leaf, len(stack)) for leaf, stack in values.items()]
    for leaf, own in others:
        if own != count:
            short = leaf if own < count else first
            raise ValueError(
                f"The parameter {named(leaf)} has {own} instances and {named(first)} has {count}, "
                f"so instance {min(own, count)} has no value for {named(short)}."
            )
    return count


def require_among(leaves: list[Any], known: list[Any], kind: type) -> None:
    noun, ids = kind.__name__.lower(), set(map(id, known))
    for leaf in leaves:
        if not isinstance(leaf, kind):
            raise TypeError(f"Expected a cp.{kind.__name__}, and got {type(leaf).__name__}.")
        if id(leaf) not in ids:
            raise ValueError(f"The {noun} {named(leaf)} is not in the problem.")
