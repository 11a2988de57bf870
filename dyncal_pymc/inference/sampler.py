"""NUTS on a PyMC model, by nutpie."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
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

# Chains that diverge are run again with smaller steps. Those that fall short of their effective size are run for
# twice as long, keeping every other draw. Neither is done where long paths or many variables would make it slow.
RETRIES, LONG_PATHS, MANY_VARIABLES = 3, 100, 1000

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

    compiled, target, stride, why = _for_nutpie(density, start, jitter), options.target_accept, 1, ""
    may_lengthen = len(start) <= MANY_VARIABLES and options.chains * options.draws >= 8 * LEAST_SIZE
    for retries in reversed(range(1 + RETRIES)):
        asked = replace(options, target_accept=target, draws=stride * options.draws)
        chains = _run(compiled, asked, stride, seed, progress, label + why, hasty=retries > 0)
        if chains is not None and (not retries or chains.statistics["n_steps"].mean() > LONG_PATHS):
            break
        if chains is None or chains.statistics["diverging"].any():
            target, why = more_careful(target), ", with smaller steps"
        elif may_lengthen and judge_chains(*chains)[1]:
            stride, why = 2 * stride, ", for longer"
        else:
            break
    assert chains is not None
    return chains


def _run(
    compiled: CompiledPyMCModel, options: Options, stride: int, seed: int, progress: Progress, label: str, hasty: bool
) -> Chains | None:
    """Every ``stride``-th draw. If ``hasty``, None as soon as it is clear that the chains must be run again."""
    heard, shown = [list[Any]()], 0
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
        progress_callback=partial(heard.__setitem__, 0),
        # Blocking, nutpie takes Ctrl-C as a request for the draws so far.
        blocking=False,
    )
    with progress.stage(label, options.chains * (options.tune + options.draws)) as advance:
        while True:
            try:
                trace = running.wait(timeout=0.1)
                break
            except TimeoutError:
                done, steps = (
                    sum(getattr(c, name) for c in heard[0]) for name in ("finished_draws", "total_num_steps")
                )
                advance(done - shown)
                shown = done
                if hasty and steps < done * LONG_PATHS / 2 and any(chain.divergences for chain in heard[0]):
                    running.cancel()
                    return None
            except KeyboardInterrupt:
                running.cancel()
                raise
    statistics = {ours: trace.sample_stats[theirs].to_numpy() for theirs, ours in STATISTICS.items()}
    # A divergence counts even if its draw is thinned away.
    diverging = statistics["diverging"].reshape(options.chains, -1, stride).any(axis=2)
    statistics = {name: values[:, ::stride] for name, values in statistics.items()} | {"diverging": diverging}
    variables = {name: trace.posterior[name].to_numpy()[:, ::stride] for name in compiled.shapes}
    return Chains(variables, statistics, options.target_accept)
