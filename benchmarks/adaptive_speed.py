"""Effective draws a second of the adaptive model, against the same line in plain PyMC with its states left latent.

We are timed on a whole warm call with its table. The peer is timed on sampling alone, in the best of its forms.
"""

import time
from typing import Any

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import xarray as xr

import dyncal_pymc as dc
from benchmarks import rounded
from benchmarks.drifting_lines import LEVELS, line
from dyncal_pymc.model.model_inputs import first_stage_inputs
from dyncal_pymc.model.preparation.problem import prepare

SEEDS = (1, 2, 3)
FIVE_PARTS = dc.Spec.paper(
    "linear", free_drift=True, run_effects=True, growing_noise=True, outliers=True, standard_errors=True
)
PARAMETERS = ["noise_var", "noise_growth", "drift_sd", "run_sd", "misfit_ratio", "noise_df"]
# Whether the peer's walk is centred, and whether its run effects are.
FORMS = {
    "all centred": (True, True),
    "walk centred": (True, False),
    "effects centred": (False, True),
    "none centred": (False, False),
}
# From here on the peer is so slow that it has a chain for each core, and one seed. The best of its forms is then
# partly the luckiest, which favours it.
LONG = 1000
SPECS = {"five parts": FIVE_PARTS, "default": dc.Spec.adaptive("linear")}


def _normal(name: str, sd: Any, centred: bool, shape: tuple[int, ...]) -> Any:
    return pm.Normal(name, 0, sd, shape=shape) if centred else sd * pm.Normal(name, shape=shape)


def latent_model(data: dc.Data, centred_walk: bool, centred_effects: bool) -> pm.Model:
    """The five parts' model of the standards, with our priors, on our standardised axes."""
    problem = prepare(data, FIVE_PARTS)
    inputs = first_stage_inputs(problem)
    constants, arrays = inputs.prior_inputs, inputs.arrays
    runs = len(arrays["elapsed"])
    design = arrays["design"][: len(LEVELS), problem.state_space.curve_states]
    signal = np.polynomial.polynomial.polyval(arrays["x"][: len(LEVELS)], arrays["signal"])
    with pm.Model() as model:
        noise_var = pm.Gamma("noise_var", 0.5, 0.5 / constants["prior_scale"] ** 2)
        noise_growth = pm.HalfNormal("noise_growth", constants["growth_scale"])
        drift_sd = pm.HalfNormal("drift_sd", constants["part_scale"])
        run_sd = pm.HalfNormal("run_sd", constants["part_scale"])
        misfit_ratio = pm.HalfCauchy("misfit_ratio", 0.25)
        tail = pm.Beta("tail_weight", 1, 3)
        noise_df = pm.Deterministic("noise_df", 1 / (tail + (1 - tail) / 200))

        start = arrays["curve_start"]
        first_sd = pm.math.sqrt(FIVE_PARTS.initial_var + drift_sd**2)
        if centred_walk:
            first = pm.Normal.dist(start, first_sd)
            # The chains start at the pooled line, as a careful user's would.
            pooled = np.linalg.lstsq(np.tile(design, (runs, 1)), arrays["y"])[0]
            walk = pm.GaussianRandomWalk(
                "walk", sigma=drift_sd, init_dist=first, shape=(2, runs), initval=np.tile(pooled[:, None], runs)
            ).T
        else:
            steps = drift_sd * pm.Normal("steps", shape=(runs - 1, 2))
            walk = pm.math.concatenate([pm.Normal("first", start, first_sd)[None], steps]).cumsum(axis=0)
        curves = walk + _normal("effect", run_sd, centred_effects, (runs, 2))
        sd = pm.math.sqrt(noise_var + (noise_growth * signal) ** 2)
        mean = curves @ design.T + _normal("level", misfit_ratio * sd, False, (len(LEVELS),))
        pm.StudentT("y", nu=noise_df, mu=mean, sigma=sd, observed=arrays["y"].reshape(runs, -1))
    return model


def _worst_size(posterior: xr.Dataset, names: list[str]) -> float:
    sizes = az.ess(posterior[names])
    return min(float(sizes[name].min()) for name in names)


def ours(data: dc.Data, spec: dc.Spec, seed: int) -> tuple[float, float]:
    """Seconds, and the effective draws of the worst of the instrument's parameters."""
    start = time.perf_counter()
    fit = dc.calibrate(data, spec, seed=seed, progress=False)
    fit.unknowns()
    seconds = time.perf_counter() - start
    names = [name for name, parameter in prepare(data, spec).parameters.items() if parameter.lasting]
    return seconds, _worst_size(fit.idata.posterior.to_dataset(), names)


def theirs(compiled: Any, seed: int, chains: int) -> tuple[float, float]:
    start = time.perf_counter()
    trace = nutpie.sample(compiled, draws=1000, chains=chains, seed=seed, progress_bar=False, save_warmup=False)
    return time.perf_counter() - start, _worst_size(trace.posterior.to_dataset(), PARAMETERS)


def best_peer(data: dc.Data, is_long: bool) -> tuple[str, list[tuple[float, float]]]:
    """The form with the most effective draws a second, and its figures for each seed."""
    chains, seeds = (2, SEEDS[:1]) if is_long else (4, SEEDS)
    trials = {}
    for name, form in FORMS.items():
        compiled = nutpie.compile_pymc_model(latent_model(data, *form), var_names=PARAMETERS)
        trials[name] = [theirs(compiled, seed, chains) for seed in seeds]
    best = max(trials, key=lambda name: sum(size for _, size in trials[name]) / sum(spent for spent, _ in trials[name]))
    return best, trials[best]


def compare(runs: int) -> pd.DataFrame:
    data = line(runs)
    form, of_peer = best_peer(data, is_long=runs >= LONG)
    figures = {f"plain PyMC, {form}": of_peer}
    for name, spec in SPECS.items():
        ours(line(5), spec, 0)
        figures[name] = [ours(data, spec, seed) for seed in SEEDS]
    means = {name: np.mean(each, axis=0) for name, each in figures.items()}
    table = pd.DataFrame(means, index=["seconds", "effective draws"]).T.rename_axis("model")
    table["a second"] = table["effective draws"] / table.seconds
    table["ratio"] = table["a second"] / table["a second"].iloc[0]
    return table.map(rounded).reset_index().assign(runs=f"{runs:,}")[["runs", "model", *table.columns]]


def run() -> pd.DataFrame:
    return pd.concat([compare(runs) for runs in (30, 200, 1000)])
