"""Effective draws a second of the adaptive model, against the same line in plain PyMC with its states left latent.

We are timed on a whole warm call with its table. A peer is timed on sampling alone, in the best of its forms.
"""

import time

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import xarray as xr

import dyncal_pymc as dc
from benchmarks import rounded
from benchmarks.drifting_lines import line
from benchmarks.peers.latent_states import latent_model
from dyncal_pymc.standardising.problem import prepare

FIVE_PARTS = dc.Spec.paper(
    "linear", free_drift=True, run_effects=True, growing_noise=True, outliers=True, standard_errors=True
)
SPECS = {"five parts": FIVE_PARTS, "default": dc.Spec.adaptive("linear")}
SEEDS = (1, 2, 3)
# From here on a peer is so slow that it has a chain for each core, and one seed. The best of its forms is then
# partly the luckiest, which favours it.
LONG = 200
# Whether a peer's walk is centred, and whether its run effects are.
FORMS = {
    "all centred": (True, True),
    "walk centred": (True, False),
    "effects centred": (False, True),
    "none centred": (False, False),
}


def _parameters(data: dc.Data, spec: dc.Spec) -> list[str]:
    return [name for name, parameter in prepare(data, spec).parameters.items() if parameter.is_global]


def _worst_size(draws: xr.DataTree, names: list[str]) -> float:
    sizes = az.ess(draws.posterior.to_dataset()[names])
    return min(float(sizes[name].min()) for name in names)


def ours(data: dc.Data, spec: dc.Spec) -> np.ndarray:
    """Return the mean seconds, and the mean effective draws of the worst of the instrument's parameters."""
    dc.calibrate(line(6), spec, draws=20, tune=20, progress=False).unknowns()
    figures = []
    for seed in SEEDS:
        start = time.perf_counter()
        fit = dc.calibrate(data, spec, seed=seed, progress=False)
        fit.unknowns()
        figures.append((time.perf_counter() - start, _worst_size(fit.idata, _parameters(data, spec))))
    return np.mean(figures, axis=0)


def theirs(data: dc.Data, spec: dc.Spec, form: str, is_long: bool) -> np.ndarray:
    """Return the same for a peer."""
    names = _parameters(data, spec)
    compiled = nutpie.compile_pymc_model(latent_model(data, spec, *FORMS[form]), var_names=names)
    chains, seeds = (2, SEEDS[:1]) if is_long else (4, SEEDS)
    figures = []
    for seed in seeds:
        start = time.perf_counter()
        trace = nutpie.sample(compiled, draws=1000, chains=chains, seed=seed, progress_bar=False, save_warmup=False)
        figures.append((time.perf_counter() - start, _worst_size(trace, names)))
    return np.mean(figures, axis=0)


def compare(runs: int) -> pd.DataFrame:
    data = line(runs, seed=31)
    figures = {}
    for name, spec in SPECS.items():
        trials = {form: theirs(data, spec, form, runs >= LONG) for form in FORMS}
        best = max(trials, key=lambda form: trials[form][1] / trials[form][0])
        figures[name, f"plain PyMC, {best}"] = trials[best]
        figures[name, "`dc.calibrate`"] = ours(data, spec)
    table = pd.DataFrame(figures, index=["seconds", "effective draws"]).T.rename_axis(["model", "sampler"])
    table["a second"] = table["effective draws"] / table.seconds
    table["ratio"] = table["a second"] / table["a second"].groupby("model").transform("first")
    return table.map(rounded)


def run() -> pd.DataFrame:
    return pd.concat({str(runs): compare(runs) for runs in (30, 200)}, names=["runs"]).reset_index()
