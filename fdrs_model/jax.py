"""A CVXPY problem as a JAX function, which works under `jit`, `grad` and `vmap`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

from fdrs_model.derivatives import layer
from fdrs_model.derivatives.tapes import Tapes

__all__ = ["Layer"]


class Layer:
    """Maps an array for each of `parameters` to a tuple with an array for each of `variables`.

    An array may have axes of a batch before the parameter's own. Other parameters keep their
    values. `options` are those of a solve, with `gp` and `smoothing`.
    """

    def __init__(
        self,
        problem: cp.Problem,
        parameters: Sequence[cp.Parameter],
        variables: Sequence[cp.Variable],
        **options: Any,
    ) -> None:
        self._solver = layer.Layer(problem, parameters, variables, options)
        self._tapes = Tapes(self._solver)

    def __call__(self, *arrays: Any, solver_args: dict[str, Any] | None = None) -> tuple[Any, ...]:
        """`solver_args` are options for this call alone."""
        given, solver, options = list(map(jnp.asarray, arrays)), self._solver, solver_args or {}
        given = [own.astype(jnp.result_type(own, float)) for own in given]
        leading = solver.leading([own.shape for own in given])
        pairs = zip(given, solver.parameters, strict=True)
        given = [jnp.broadcast_to(own, leading + leaf.shape) for own, leaf in pairs]
        real = jnp.result_type(*(jnp.finfo(own.dtype).dtype for own in given))
        points = [
            jax.ShapeDtypeStruct(
                leading + v.shape, jnp.result_type(real, 1j if v.is_complex() else 1.0)
            )
            for v in solver.variables
        ]
        gradients = [jax.ShapeDtypeStruct(own.shape, own.dtype) for own in given]

        @jax.custom_vjp
        def solve(*values: Any) -> Any:
            return _on_host(partial(self._tapes.forward, options), points, values)

        def back(wanted: tuple[bool, ...], values: Any, cotangents: Any) -> Any:
            # JAX's complex gradients are the conjugates of ours.
            work = partial(self._tapes.backward, options, wanted)
            found = _on_host(work, gradients, [*values, *map(jnp.conj, cotangents)])
            return tuple(map(jnp.conj, found))

        traced = tuple(isinstance(own, jax.core.Tracer) for own in given)
        solve.defvjp(lambda *values: (solve(*values), values), partial(back, traced))
        return solve(*given)


def _on_host(work: Any, likes: list[Any], arrays: Any) -> tuple[Any, ...]:
    """Outside any trace the call is direct, so that errors reach the user as they are."""

    def cast(*own: Any) -> tuple[Any, ...]:
        pairs = zip(work(list(map(np.asarray, own))), likes, strict=True)
        kept = ((a if like.dtype.kind == "c" else a.real, like.dtype) for a, like in pairs)
        return tuple(np.asarray(array, kind) for array, kind in kept)

    if not any(isinstance(own, jax.core.Tracer) for own in arrays):
        return tuple(map(jnp.asarray, cast(*arrays)))
    return jax.pure_callback(cast, tuple(likes), *arrays, vmap_method="broadcast_all")
