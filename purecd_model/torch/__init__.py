"""A CVXPY problem as a layer of a PyTorch network."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NoReturn

import cvxpy as cp

try:
    import torch
except ModuleNotFoundError as error:
    message = "purecd_model.torch needs PyTorch: pip install torch"
    raise ModuleNotFoundError(message, name=error.name) from error

from purecd_atoms.compiled import Array
from purecd_model.layers import Layer, LayerError

__all__ = ["CvxpyLayer", "LayerError"]


class CvxpyLayer(torch.nn.Module):
    """The optimal values of some variables, as a differentiable function of the Parameters.

    Args:
        problem: A DCP problem, or a geometric one. It need not be DPP, and is left as it is.
        parameters: All of its Parameters, in the order of the layer's arguments.
        variables: What the layer returns. For a dual value, list `constraint.dual_variables[0]`.
        solver: PURECD solves in any case, and another name gets a warning.
        gp: Whether it is a geometric program.
        verbose: Whether to print each member's log. Members are then solved one by one.
        canon_backend: It has no effect, since PURECD reads the problem itself.
        solver_args: PURECD's options, such as `threads`. Others get a warning, and are ignored.
    """

    def __init__(
        self,
        problem: cp.Problem,
        parameters: Sequence[cp.Parameter],
        variables: Sequence[cp.Variable],
        solver: str | None = None,
        gp: bool = False,
        verbose: bool = False,
        canon_backend: str | None = None,
        solver_args: Mapping[str, Any] | None = None,
    ):
        super().__init__()
        self._layer = Layer(problem, parameters, variables, solver, gp, verbose, solver_args)

    @torch.compiler.disable
    def forward(
        self,
        *params: torch.Tensor,
        solver_args: Mapping[str, Any] | None = None,
        warm_start: bool = False,
    ) -> tuple[torch.Tensor, ...]:
        """Solve the problem for each member of the batch.

        Args:
            *params: A tensor for each Parameter, of its shape or with a batch axis in front.
            solver_args: Options for this call, beside the layer's own.
            warm_start: Whether each member starts from its answer in the last call.

        Returns:
            A tensor for each of the layer's variables, on the first argument's device.

        Raises:
            LayerError: A member is infeasible or unbounded, or was not solved.
            ValueError: An argument has the wrong shape or sign, or holds NaN.
        """
        for number, tensor in enumerate(params):
            if not isinstance(tensor, torch.Tensor) or tensor.is_complex():
                raise TypeError(f"Argument {number} of the layer must be a real torch.Tensor.")
        return _Solve.apply(self._layer, self._layer.options(solver_args), warm_start, *params)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, layer: Layer, options: dict[str, Any], warm: bool, *params: torch.Tensor
    ) -> tuple[torch.Tensor, ...]:
        batch = layer.batch_shape([tensor.shape for tensor in params])
        pairs = list(zip(layer.parameters, params, strict=True))
        ctx.is_shared = [tensor.ndim == parameter.ndim for parameter, tensor in pairs]
        values = [_to_numpy(tensor).reshape(-1, *parameter.shape) for parameter, tensor in pairs]
        ctx.layer, ctx.solved = layer, layer.solve(values, batch, options, warm)
        ctx.params = params
        dtype = reduce(torch.promote_types, [tensor.dtype for tensor in params])
        dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
        return tuple(
            _to_tensor(output, (*batch, *shape), dtype, params[0].device)
            for output, shape in zip(ctx.solved.outputs, layer.shapes, strict=True)
        )

    @staticmethod
    def backward(ctx: Any, *weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        pairs = zip(weights, ctx.solved.outputs, strict=True)
        arrays = [_to_numpy(weight).reshape(output.shape) for weight, output in pairs]
        gradients = ctx.layer.backward(ctx.solved, arrays, ctx.is_shared)
        parts = zip(gradients, ctx.params, ctx.needs_input_grad[3:], strict=True)
        tensors = [
            _to_tensor(own, like.shape, like.dtype, like.device) if is_needed else None
            for own, like, is_needed in parts
        ]
        if torch.is_grad_enabled():  # as with create_graph=True
            sources = *ctx.params, *weights
            tensors = [own if own is None else _Final.apply(own, *sources) for own in tensors]
        return None, None, None, *tensors


class _Final(torch.autograd.Function):
    """A gradient that refuses to be differentiated. PyTorch's `once_differentiable` would let it
    pass for a constant wherever the loss is linear in the layer's outputs."""

    @staticmethod
    def forward(ctx: Any, gradient: torch.Tensor, *sources: torch.Tensor) -> torch.Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *weights: torch.Tensor) -> NoReturn:
        raise RuntimeError("A CvxpyLayer has no second derivatives. Detach its gradient.")


def _to_numpy(tensor: torch.Tensor) -> Array:
    """In two steps, since some devices have no double precision."""
    return tensor.detach().cpu().to_dense().double().numpy(force=True)


def _to_tensor(
    array: Array, shape: Sequence[int], dtype: torch.dtype, device: torch.device
) -> torch.Tensor:
    tensor = torch.from_numpy(array.reshape(shape).copy()).to(dtype)
    if not tensor.isfinite().all():
        raise FloatingPointError(
            f"A solution or a gradient of the layer is too large for {dtype}. Rescale the model, "
            "or pass tensors of torch.float64."
        )
    return tensor.to(device)
