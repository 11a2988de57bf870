"""NUTS on a PyMC model, by nutpie."""

import math
from collections.abc import Callable
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
from nutpie.compile_pymc import CompiledPyMCModel

from dyncal_pymc.core.compiled import FloatArray, thread_count
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.density import Density, density_of
from dyncal_pymc.inference.options import Options
from dyncal_pymc.progress import Progress

# With few variables, tuning can learn all their correlations, which nearly doubles the effective draws.
FEW_VARIABLES = 20
FULL_MATRIX = {"adaptation": "low_rank", "mass_matrix_eigval_cutoff": 1.01}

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

# PyTensor cannot build or compile in two threads at once, as a Dask worker would have it do.
_GRAPHS = Lock()


class Chains(NamedTuple):
    """Variables and the sampler's statistics by name, each shaped (chain, draw, ...)."""

    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]


def _for_nutpie(density: Density, start: FloatArray, jitter: FloatArray) -> CompiledPyMCModel:
    return CompiledPyMCModel(
        compiled_logp_func=density.density,
        compiled_expand_func=density.expansion,
        user_data=density.buffer,
        initial_point_func=lambda seed: start + jitter * np.random.default_rng(seed).uniform(-1, 1, len(start)),
        n_expanded=sum(map(math.prod, density.shapes.values())),
        shape_info=(list(density.shapes), None, list(density.shapes.values())),
        _n_dim=len(start),
        _shapes=density.shapes,
        _coords={},
        **dict.fromkeys(["dims", "shared_data", "shared_var_keys", "logp_func", "expand_func"]),
    )


def sample(build: Callable[[], pm.Model], options: Options, seed: int, progress: Progress, label: str) -> Chains:
    """Sample every variable. The draws depend on the seed, and not on the number of cores."""
    with _GRAPHS:
        density = density_of(model := build())
    start = np.concatenate([np.ravel(value) for value in density.starts.values()])
    # A variable with no transform is in the user's units, where a step of one may be anything.
    unitless = [model.rvs_to_transforms[model[name]] is not None for name in density.starts]
    jitter = np.repeat(unitless, [value.size for value in density.starts.values()])
    if not density.is_finite(start):
        raise DataError("The model gives the data no probability at its starting point. Check your own priors.")

    finished, shown = [0], 0

    def hear(chains: list[Any]) -> None:
        finished[0] = sum(chain.finished_draws for chain in chains)

    running = nutpie.sample(
        _for_nutpie(density, start, jitter),
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=thread_count(),
        **(FULL_MATRIX if len(start) <= FEW_VARIABLES else {}),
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
    return Chains({name: trace.posterior[name].to_numpy() for name in density.shapes}, statistics)
