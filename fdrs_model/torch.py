"""A CVXPY problem as a PyTorch layer."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import cvxpy as cp
import torch

from fdrs_model.derivatives import layer

__all__ = ["Layer"]


def _array(tensor: torch.Tensor) -> Any:
    tensor = tensor.float() if tensor.dtype == torch.bfloat16 else tensor  # NumPy has no such type
    return tensor.to_dense().numpy(force=True)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, solver: layer.Layer, options: Any, *tensors: torch.Tensor) -> Any:
        points, ctx.tape = solver.forward(list(map(_array, tensors)), **options)
        ctx.solver, ctx.likes = solver, [(own.shape, own.dtype, own.device) for own in tensors]
        ctx.leading = solver.leading([own.shape for own in tensors])
        kinds = [own.real.dtype for own in tensors if own.is_floating_point() or own.is_complex()]
        real = reduce(torch.promote_types, kinds or [torch.get_default_dtype()])
        return tuple(
            own.to(tensors[0].device, real.to_complex() if own.is_complex() else real)
            for own in map(torch.from_numpy, points)
        )

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *gradients: torch.Tensor) -> Any:
        found = ctx.solver.backward(
            ctx.tape, list(map(_array, gradients)), ctx.needs_input_grad[2:]
        )
        results = [None, None]
        for stack, (shape, dtype, device) in zip(found, ctx.likes, strict=True):
            if stack is not None:
                stack = torch.from_numpy(stack if dtype.is_complex else stack.real)
                stack = stack.reshape(ctx.leading + stack.shape[1:]).sum_to_size(shape)
            results.append(None if stack is None else stack.to(device, dtype))
        return tuple(results)


class Layer(torch.nn.Module):
    """Maps a tensor for each of `parameters` to a tuple with a tensor for each of `variables`.

    A tensor may have axes of a batch before the parameter's own. Other parameters keep their
    values. `options` are those of a solve, with `gp` and `smoothing`.
    """

    def __init__(
        self,
        problem: cp.Problem,
        parameters: Sequence[cp.Parameter],
        variables: Sequence[cp.Variable],
        **options: Any,
    ) -> None:
        super().__init__()
        self._solver = layer.Layer(problem, parameters, variables, options)

    def forward(
        self, *tensors: torch.Tensor, solver_args: dict[str, Any] | None = None
    ) -> tuple[torch.Tensor, ...]:
        """`solver_args` are options for this call alone."""
        return _Solve.apply(self._solver, solver_args or {}, *map(torch.as_tensor, tensors))
