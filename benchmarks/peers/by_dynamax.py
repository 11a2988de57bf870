"""``by_dynamax.py RECORD NOISE_VAR DRIFT_VAR``: dynamax's filter and JAX's gradient, compiled, in double precision."""

import json
import sys
import timeit

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

from dynamax.linear_gaussian_ssm import inference  # noqa: E402

given, pair = np.load(sys.argv[1]), jnp.array([float(text) for text in sys.argv[2:]])
seen, shape = ~np.isnan(given["y"]), given["shape"]
# It takes no missing values. A zero row of the design that reads zero says nothing, and its density is taken back out.
design = jnp.asarray(given["design"] if seen.all() else given["design"] * seen[..., None])


def log_likelihood(pair, y):
    noise, drift = pair[0] * jnp.eye(seen.shape[1]), pair[1] * shape
    model = inference.make_lgssm_params(jnp.ones(3), 100 * jnp.eye(3) + drift, jnp.eye(3), drift, design, noise)
    return inference.lgssm_filter(model, y).marginal_loglik + (~seen).sum() * jnp.log(2 * jnp.pi * pair[0]) / 2


both, y = jax.jit(jax.value_and_grad(log_likelihood)), jnp.asarray(np.nan_to_num(given["y"]))
value, slopes = both(pair, y)
seconds = min(timeit.repeat(lambda: jax.block_until_ready(both(pair, y)), number=5, repeat=7)) / 5
print(json.dumps({"seconds": seconds, "found": [float(value), *map(float, slopes)]}))
