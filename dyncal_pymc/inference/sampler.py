"""NUTS on a PyMC model, by nutpie."""

import timeit
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
from nutpie.compiled_pyfunc import from_pyfunc

from dyncal_pymc.core.compiled import FloatArray, thread_count
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.density import Density
from dyncal_pymc.inference.options import Options
from dyncal_pymc.progress import Progress

QUICK = 2e-4

# nutpie's names for the statistics, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
    "n_steps": "n_steps",
    "step_size": "step_size",
}


class Chains(NamedTuple):
    """Variables and the sampler's statistics by name, each shaped (chain, draw, ...)."""

    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]


def _cores(density: Density, point: FloatArray) -> int:
    """Threads take turns to enter Python, which costs more than they save when the density is very quick."""
    return thread_count() if min(timeit.repeat(lambda: density(point), number=1, repeat=5)) > QUICK else 1


def sample(model: pm.Model, options: Options, seed: int, progress: Progress, label: str) -> Chains:
    """Sample every variable. The draws depend on the seed, and not on the number of cores."""
    density = Density(model)
    start = np.concatenate([np.ravel(value) for value in density.starts.values()])
    # A variable with no transform is in the user's units, where a step of one may be anything.
    unitless = [model.rvs_to_transforms[model[name]] is not None for name in density.starts]
    jitter = np.repeat(unitless, [np.size(value) for value in density.starts.values()])
    if not np.isfinite(density(start)[0]):
        raise DataError("The model gives the data no probability at its starting point. Check your own priors.")

    compiled = from_pyfunc(
        len(start),
        lambda: density,
        lambda *_: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [start.shape],
        ["point"],
        make_initial_point_fn=lambda seed: start + jitter * np.random.default_rng(seed).uniform(-1, 1, len(start)),
    )
    finished, shown = [0], 0

    def hear(chains: list[Any]) -> None:
        finished[0] = sum(chain.finished_draws for chain in chains)

    running = nutpie.sample(
        compiled,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=_cores(density, start),
        seed=seed,
        target_accept=options.target_accept,
        save_warmup=False,
        progress_bar=False,
        progress_callback=hear,
        # Blocking, nutpie takes Ctrl-C as a request for the draws so far.
        blocking=False,
    )
    with progress.stage(label, options.chains * (options.tune + options.draws)) as advance:
        while True:
            try:
                trace = running.wait(timeout=0.1)
                break
            except TimeoutError:
                advance((now := finished[0]) - shown)
                shown = now
            except KeyboardInterrupt:
                running.cancel()
                raise
    statistics = {ours: trace.sample_stats[theirs].to_numpy() for theirs, ours in STATISTICS.items()}
    return Chains(density.variables(trace.posterior["point"].to_numpy()), statistics)
