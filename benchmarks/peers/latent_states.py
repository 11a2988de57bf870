"""Our models of a line in plain PyMC, with the drift left latent and Student's t as the likelihood.

They have our priors and our standardised axes, and take a record with the same standards at even times.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import dyncal_pymc as dc
from dyncal_pymc.model.components.jumps import JUMP_SHARE
from dyncal_pymc.pymc_model.model_inputs import first_stage_inputs
from dyncal_pymc.pymc_model.priors import Priors
from dyncal_pymc.standardising.problem import prepare


def _normal(name: str, sd: Any, centred: bool, shape: tuple[int, ...]) -> Any:
    return pm.Normal(name, 0, sd, shape=shape) if centred else sd * pm.Normal(name, shape=shape)


def _fading(shocks: Any, kept: Any) -> Any:
    """Return the series that keeps this share of itself at each step, and gains the ``shocks``."""
    return pytensor.scan(
        lambda shock, last, kept: kept * last + shock,
        sequences=shocks,
        outputs_info=pt.zeros(2),
        non_sequences=kept,
        return_updates=False,
    )


def _renewed(kept: Any, runs: int) -> Any:
    """Return the share of a stationary variance that is new at each run."""
    return pt.concatenate([pt.ones(1), pt.full(runs - 1, 1 - kept**2)])[:, None]


def _memory(priors: Priors, gain: np.ndarray) -> Any:
    kept = pt.exp(-1 / priors["memory_time"])
    sd = priors["memory_sd"] * gain * pt.sqrt(_renewed(kept, len(gain)))
    return _fading(sd * pm.Normal("memory", shape=gain.shape), kept)


def _trend(priors: Priors, gain: np.ndarray) -> tuple[Any, Any]:
    """Return the trend's path given its rates at the runs, and the variance that it gains beside that in each step."""
    time = priors["trend_time"]
    kept = pt.exp(-1 / time)
    sd = priors["trend_sd"] * gain
    rate = _fading(sd * pt.sqrt(_renewed(kept, len(gain))) * pm.Normal("rate", shape=gain.shape), kept)
    weight = time * pt.tanh(0.5 / time)
    path = pt.concatenate([pt.zeros((1, 2)), weight * (rate[:-1] + rate[1:])]).cumsum(axis=0)
    return path, sd[1:] ** 2 * 2 * time * pt.maximum(1 - 2 * weight, 0)


def _walk(first: tuple[np.ndarray, Any], step_sd: Any, centred: bool, pooled: np.ndarray, runs: int) -> Any:
    """The chains start at the ``pooled`` line, as a careful user's would."""
    if centred:
        walk = pm.Flat("walk", shape=(runs, 2), initval=np.tile(pooled, (runs, 1)))
        pm.Potential("first", pm.logp(pm.Normal.dist(*first), walk[0]))
        pm.Potential("steps", pm.logp(pm.Normal.dist(0, step_sd), pt.diff(walk, axis=0)))
        return walk
    steps = step_sd * pm.Normal("steps", shape=(runs - 1, 2))
    return pt.concatenate([pm.Normal("first", *first, initval=pooled)[None], steps]).cumsum(axis=0)


def latent_model(data: dc.Data, spec: dc.Spec, centred_walk: bool, centred_effects: bool) -> pm.Model:
    """Return the model of the standards, for the default spec or for one without its shapes and its jumps."""
    problem = prepare(data, spec)
    inputs = first_stage_inputs(problem)
    arrays = inputs.arrays
    runs = len(arrays["elapsed"])
    y = arrays["y"].reshape(runs, -1)
    levels = y.shape[1]
    design = arrays["design"][:levels, problem.state_space.curve_states]
    gain = np.column_stack([np.ones(runs), arrays.get("relative_gain", np.ones(runs))])
    signal = gain[:, 1:] * np.polynomial.polynomial.polyval(arrays["x"][:levels], arrays["signal"])
    pooled = np.linalg.lstsq(design, y.mean(axis=0))[0]

    with pm.Model(coords=inputs.coords) as model:
        priors = Priors(inputs, reusable=False)
        variance = priors["noise_var"] + (priors["noise_growth"] * signal) ** 2
        step_var = (priors["drift_sd"] * gain[1:]) ** 2
        effect_var = (priors["run_sd"] * gain) ** 2
        curves = 0.0
        if spec.smooth_drift:
            trend, left = _trend(priors, gain)
            curves = trend + _memory(priors, gain)
            step_var += left
            jump_var = (JUMP_SHARE * priors["jump_scale"]) ** 2 * arrays["jump_unit_var"]
            step_var += arrays["jump_shares"] ** 2 / (1 / jump_var[:, None] + 1 / arrays["most_jump_var"])

        first = arrays["curve_start"], pt.sqrt(spec.initial_var + priors["drift_sd"] ** 2)
        curves += _walk(first, pt.sqrt(step_var), centred_walk, pooled, runs)
        curves += _normal("effect", pt.sqrt(effect_var), centred_effects, (runs, 2))
        errors = _normal("level", priors["misfit_ratio"] * pt.sqrt(variance[0]), False, (levels,))
        is_blunder = arrays["is_blunder"].reshape(runs, -1)
        nu = pt.switch(is_blunder, 1, priors["noise_df"]) if is_blunder.any() else priors["noise_df"]
        pm.StudentT("y", nu=nu, mu=curves @ design.T + errors, sigma=pt.sqrt(variance), observed=y)
    return model
