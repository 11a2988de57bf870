"""Effective draws a second, against plain PyMC with the curve's walk left latent, and against pymc-extras' filter.

We are timed whole: checks, model, tuning, the unknown and its table. The peers are timed on their sampling alone.
"""

import time

import arviz as az
import nutpie
import pandas as pd
import pymc as pm

import dyncal_pymc as dc
from benchmarks import RUNS, record, rounded
from benchmarks.peers import apart
from dyncal_pymc.standardising.problem import prepare

SEEDS, EXTRAS_DRAWS = (1, 2, 3), 250
VARIANCES = ["noise_var", "drift_var"]


def latent_model(data: dc.Data) -> pm.Model:
    """The standards' model, standardised, in the coordinates where the walks are independent."""
    problem = prepare(data, dc.Spec.paper())
    series, walk = problem.series, problem.series.walk
    with pm.Model() as model:
        noise_var = pm.Uniform("noise_var", 0, problem.max_noise_var)
        drift_var = pm.Uniform("drift_var", 0, noise_var)
        first = pm.Normal.dist(walk.start, pm.math.sqrt(walk.start_var + drift_var))
        states = pm.GaussianRandomWalk("states", sigma=pm.math.sqrt(drift_var), init_dist=first, shape=(3, RUNS))
        table = series.y.reshape(RUNS, -1).T
        pm.Normal("y", series.design[: len(table)] @ states, pm.math.sqrt(noise_var), observed=table)
    return model


def run() -> pd.DataFrame:
    data = record()
    peer = nutpie.compile_pymc_model(latent_model(data), var_names=VARIANCES)
    scale = dc.calibrate(data, dc.Spec.paper(), progress=False).constants["y_scaling"][1] ** 2

    def ours(seed: int) -> dc.Fit:
        fit = dc.calibrate(data, dc.Spec.paper(), seed=seed, progress=False)
        fit.unknowns()
        return fit

    rows = []
    for seed in SEEDS:
        start = time.perf_counter()
        fit = ours(seed)
        middle = time.perf_counter()
        trace = nutpie.sample(peer, draws=1000, chains=4, seed=seed, progress_bar=False, save_warmup=False)
        seconds = {"`dc.calibrate`": middle - start, "A latent walk": time.perf_counter() - middle}
        posteriors = fit.idata.posterior.to_dataset()[VARIANCES], trace.posterior.to_dataset()[VARIANCES] * scale
        for (name, spent), posterior in zip(seconds.items(), posteriors, strict=True):
            size = float(az.ess(posterior).to_dataarray().min())
            rows.append([name, spent, size, *(float(posterior[variance].mean()) for variance in VARIANCES)])
    for spent, size, *means in apart("by_pymc_extras", prepare(data, dc.Spec.paper()), EXTRAS_DRAWS, *SEEDS)["rows"]:
        rows.append(["pymc-extras", spent, size, *(scale * mean for mean in means)])
    columns = ["sampler", "seconds", "effective draws", *VARIANCES]
    table = pd.DataFrame(rows, columns=columns).groupby("sampler", sort=False).mean()
    table["a second"] = table["effective draws"] / table.seconds
    table["ratio"] = table["a second"] / table["a second"].iloc[1:].max()
    return table.map(rounded).reset_index()
