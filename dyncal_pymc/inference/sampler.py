"""NUTS on a PyMC model, by nutpie."""

import math
from collections.abc import Callable
from dataclasses import replace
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
from dyncal_pymc.results.convergence import LEAST_SIZE, judge_chains, more_careful

# With few variables, tuning can learn all their correlations, which nearly doubles the effective draws.
FEW_VARIABLES = 20
FULL_MATRIX = {"adaptation": "low_rank", "mass_matrix_eigval_cutoff": 1.01}

# Chains that diverge are run again with smaller steps, unless their paths are already long enough to make that slow.
# Chains that fall just short of their effective size are run for twice as long, and every other draw is kept.
RETRIES, LONG_PATHS, MANY_VARIABLES = 2, 100, 1000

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
    target_accept: float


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


def _jitter(model: pm.Model, name: str) -> float:
    """How far apart the chains start."""
    if model.rvs_to_transforms[model[name]] is None:
        # It is in the user's units, where a step of one may be anything.
        return 0.0
    return 1.0 if model.rvs_to_initial_values[model[name]] is None else 0.05


def sample(build: Callable[[], pm.Model], options: Options, seed: int, progress: Progress, label: str) -> Chains:
    """Sample every variable. The draws depend on the seed, and not on the number of cores."""
    with _GRAPHS:
        density = density_of(model := build())
    start = np.concatenate([np.ravel(value) for value in density.starts.values()])
    jitter = np.repeat([_jitter(model, name) for name in density.starts], [v.size for v in density.starts.values()])
    if not density.is_finite(start):
        raise DataError("The model gives the data no probability at its starting point. Check your own priors.")

    compiled, target = _for_nutpie(density, start, jitter), options.target_accept
    for attempt in range(1 + RETRIES):
        chains = _run(
            compiled,
            replace(options, target_accept=target),
            seed,
            progress,
            label + ", with smaller steps" * bool(attempt),
        )
        if not chains.statistics["diverging"].any() or chains.statistics["n_steps"].mean() > LONG_PATHS:
            break
        target = more_careful(target)
    quick = len(start) <= MANY_VARIABLES and chains.statistics["n_steps"].mean() <= LONG_PATHS
    enough = options.chains * options.draws >= 8 * LEAST_SIZE and not chains.statistics["diverging"].any()
    if quick and enough and judge_chains(*chains)[1]:
        longer = replace(options, draws=2 * options.draws, target_accept=chains.target_accept)
        variables, statistics, _ = again = _run(compiled, longer, seed, progress, f"{label}, for longer")
        if not statistics["diverging"].any():
            halves = ({name: values[:, ::2] for name, values in group.items()} for group in (variables, statistics))
            chains = Chains(next(halves), next(halves), again.target_accept)
    return chains


def _run(compiled: CompiledPyMCModel, options: Options, seed: int, progress: Progress, label: str) -> Chains:
    finished, shown = [0], 0

    def hear(chains: list[Any]) -> None:
        finished[0] = sum(chain.finished_draws for chain in chains)

    running = nutpie.sample(
        compiled,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=thread_count(),
        **(FULL_MATRIX if compiled.n_dim <= FEW_VARIABLES else {}),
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
    return Chains(
        {name: trace.posterior[name].to_numpy() for name in compiled.shapes}, statistics, options.target_accept
    )
