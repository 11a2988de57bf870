"""The Kalman likelihood for JAX, as in ``pm.sample(nuts_sampler="numpyro")``: a callback to the same numba kernel.

``backend/kernel_op.py`` imports this when PyTensor first turns such a graph into JAX.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from dyncal_pymc.model.distributions.kalman_op import Likelihood


@jax_funcify.register(Likelihood)
def _as_callback(op: Likelihood, **_: Any) -> Callable[..., tuple[jax.Array, ...]]:
    """Return a function of JAX arrays, whose first derivatives are the Op's other outputs."""
    run = op.function()

    def on_host(*inputs: jax.Array) -> Any:
        return run(*map(np.array, inputs))

    @jax.custom_vjp
    def outputs(*inputs: jax.Array) -> tuple[jax.Array, ...]:
        shapes = [(), *op.shaped_like([np.shape(array) for array in inputs])]
        types = tuple(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)
        return jax.pure_callback(on_host, types, *inputs, vmap_method="sequential")

    def forward(*inputs: jax.Array) -> tuple[Any, Any]:
        found = outputs(*inputs)
        return found, [found[op.derivatives[i]] if i in op.derivatives else None for i in range(len(inputs))]

    def backward(derivatives: list[jax.Array | None], cotangents: tuple[jax.Array, ...]) -> tuple[Any, ...]:
        return tuple(None if derivative is None else cotangents[0] * derivative for derivative in derivatives)

    outputs.defvjp(forward, backward)
    return outputs
