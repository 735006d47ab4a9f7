"""A CVXPY problem as a function that JAX can differentiate, compile and map."""

import hashlib
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as error:
    message = "purecd_model.jax needs JAX: pip install jax"
    raise ModuleNotFoundError(message, name=error.name) from error

from purecd_atoms.compiled import Array
from purecd_model.layers import Layer, LayerError, Solved

__all__ = ["CvxpyLayer", "LayerError"]

# The answers of so many calls wait for their backward passes. Earlier ones are solved again.
REMEMBERED_CALLS = 16


class CvxpyLayer:
    """The optimal values of some variables, as a differentiable function of the Parameters.

    It takes the arguments of `purecd_model.torch.CvxpyLayer`, and works under `jax.jit`, `jax.vmap`
    and `jax.grad`.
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
        self._layer = Layer(problem, parameters, variables, solver, gp, verbose, solver_args)
        self._recent = deque[tuple[bytes, Solved]](maxlen=REMEMBERED_CALLS)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_recent": deque(maxlen=REMEMBERED_CALLS)}

    def __call__(
        self,
        *params: jax.typing.ArrayLike,
        solver_args: Mapping[str, Any] | None = None,
        warm_start: bool = False,
    ) -> tuple[jax.Array, ...]:
        """Solve the problem for each member of the batch.

        Args:
            *params: An array for each Parameter, of its shape or with a batch axis in front.
            solver_args: Options for this call, beside the layer's own.
            warm_start: Whether each member starts from its answer in the last call.

        Returns:
            An array for each of the layer's variables.

        Raises:
            LayerError: A member is infeasible or unbounded, or was not solved. Under `jit` or
                `vmap`, JAX raises its own error, which holds this one's message.
            ValueError: An argument has the wrong shape or sign, or holds NaN.
        """
        layer, arrays = self._layer, [jnp.asarray(each) for each in params]
        batch = layer.batch_shape([each.shape for each in arrays])
        dtype = jnp.result_type(*arrays, float)
        if not jnp.issubdtype(dtype, jnp.floating):
            raise TypeError(f"The arguments of the layer must be real, but they are {dtype}.")
        values = [
            (each[None] if each.ndim == parameter.ndim else each).astype(dtype)
            for parameter, each in zip(layer.parameters, arrays, strict=True)
        ]
        call = _Call(layer, self._recent, layer.options(solver_args), warm_start, batch, dtype)
        return tuple(output if batch else output[0] for output in _solve(call, values))


class _Call:
    """What runs outside of JAX. Each array has one axis for the call's members, of length 1 if they
    share it, and in front of that an axis for each `vmap`."""

    def __init__(
        self,
        layer: Layer,
        recent: deque[tuple[bytes, Solved]],
        options: dict[str, Any],
        warm: bool,
        batch: tuple[int, ...],
        dtype: np.dtype,
    ):
        self.layer, self._recent, self._options, self._warm = layer, recent, options, warm
        self._is_batched, self.count, self.dtype = bool(batch), math.prod(batch), dtype

    def forward(self, values: list[Array], keep: bool) -> list[Array]:
        axes = self._axes(values, [p.shape for p in self.layer.parameters])
        solved = self._solved(values, axes, keep)
        return [self._cast(own.reshape(*axes, *own.shape[1:])) for own in solved.outputs]

    def backward(self, values: list[Array], weights: list[Array]) -> list[Array]:
        layer, shapes = self.layer, [p.shape for p in self.layer.parameters]
        axes = self._axes([*values, *weights], [*shapes, *layer.shapes])
        solved = self._solved(values, axes, True)
        flat = [_for_all(w, axes, shape) for w, shape in zip(weights, layer.shapes, strict=True)]
        is_shared = [own.shape[len(axes) - 1] != self.count for own in values]
        is_mapped = len(axes) > 1  # then each of the maps' members needs its own sum
        gradients = layer.backward(solved, flat, [own and not is_mapped for own in is_shared])
        if is_mapped:
            gradients = [own.reshape(*axes, *own.shape[1:]) for own in gradients]
            pairs = zip(gradients, is_shared, strict=True)
            gradients = [g.sum(len(axes) - 1, keepdims=True) if own else g for g, own in pairs]
        return list(map(self._cast, gradients))

    def _axes(self, arrays: list[Array], shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
        pairs = zip(arrays, shapes, strict=True)
        return np.broadcast_shapes(*(own.shape[: own.ndim - len(shape)] for own, shape in pairs))

    def _solved(self, values: list[Array], axes: tuple[int, ...], keep: bool) -> Solved:
        flat = [
            own.reshape(1, *p.shape) if own.size == p.size else _for_all(own, axes, p.shape)
            for p, own in zip(self.layer.parameters, values, strict=True)
        ]
        digest = hashlib.blake2b(repr((axes, self._options, [v.shape for v in flat])).encode())
        for own in flat if keep else ():
            digest.update(own.astype(float).tobytes())
        if keep and (known := dict(self._recent).get(digest.digest())):
            return known
        batch = axes if self._is_batched else axes[:-1]
        solved = self.layer.solve(flat, batch, self._options, self._warm)
        if keep:
            self._recent.append((digest.digest(), solved))
        return solved

    @np.errstate(over="ignore")
    def _cast(self, array: Array) -> Array:
        result = array.astype(self.dtype)
        if not np.isfinite(result).all():
            raise FloatingPointError(
                f"A solution or a gradient of the layer is too large for {self.dtype}. Rescale "
                "the model, or pass arrays of float64."
            )
        return result


def _for_all(array: Array, axes: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """With one first axis for all members."""
    whole = np.broadcast_to(np.asarray(array, float), (*axes, *shape))
    return whole.reshape(math.prod(axes), *shape)


def _outside(
    function: Callable[..., list[Array]],
    results: list[jax.ShapeDtypeStruct],
    *arguments: list[jax.Array],
) -> list[jax.Array]:
    """Where nothing is traced it is called at once, so that an error keeps its type."""

    def on_numpy(*arrays: list[jax.Array]) -> list[Array]:
        return function(*jax.tree.map(np.asarray, arrays))

    if any(isinstance(each, jax.core.Tracer) for each in jax.tree.leaves(arguments)):
        return jax.pure_callback(on_numpy, results, *arguments, vmap_method="expand_dims")
    device = arguments[0][0].device if len(arguments[0][0].devices()) == 1 else None
    return jax.device_put(on_numpy(*arguments), device)


def _outputs(call: _Call, values: list[jax.Array], keep: bool) -> list[jax.Array]:
    results = [jax.ShapeDtypeStruct((call.count, *own), call.dtype) for own in call.layer.shapes]
    return _outside(partial(call.forward, keep=keep), results, values)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _solve(call: _Call, values: list[jax.Array]) -> list[jax.Array]:
    return _outputs(call, values, keep=False)


def _forward(call: _Call, values: list[jax.Array]) -> tuple[list[jax.Array], list[jax.Array]]:
    return _outputs(call, values, keep=True), values


def _backward(
    call: _Call, values: list[jax.Array], weights: list[jax.Array]
) -> tuple[list[jax.Array]]:
    results = [jax.ShapeDtypeStruct(own.shape, own.dtype) for own in values]
    return (_outside(call.backward, results, values, weights),)


_solve.defvjp(_forward, _backward)
