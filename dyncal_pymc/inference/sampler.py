"""NUTS on a compiled model, by nutpie."""

import sys
from dataclasses import replace
from functools import cache, partial
from importlib import machinery, util
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pyarrow

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.compiled_density import Density
from dyncal_pymc.diagnostics.convergence import LEAST_SIZE, judge_chains, more_careful
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.options import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.threads import thread_count

# With few variables, tuning can learn all their correlations, which nearly doubles the effective draws.
FEW_VARIABLES = 20
FULL_MATRIX = {"mass_matrix_eigval_cutoff": 1.01}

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


class Chains(NamedTuple):
    """Variables and the sampler's statistics by name, each shaped (chain, draw, ...)."""

    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]
    target_accept: float


@cache
def _nutpie() -> Any:
    """nutpie's compiled library. Its package would import all of ArviZ, which takes longer than a small fit."""
    if (name := "nutpie._lib") not in sys.modules:
        package = util.find_spec("nutpie")
        found = machinery.PathFinder.find_spec(name, package.submodule_search_locations if package else [])
        assert found is not None and found.loader is not None
        found.loader.exec_module(library := util.module_from_spec(found))
        sys.modules[name] = library
    return sys.modules[name]


def _for_nutpie(density: Density, start: FloatArray) -> Any:
    """The model, with all its variables as one vector."""
    library, data, compiled, jitter = _nutpie(), density.buffer.ctypes.data, density.compiled, density.jitter
    sizes: dict[str, int] = {}
    return library.PyMcModel(
        library.LogpFunc(compiled.density.address, data, density),
        library.ExpandFunc(density.size, density.expanded, compiled.expansion.address, data, density),
        library.PyVariable.new_variables(["all"], ["float64"], [(density.expanded,)], sizes, {}),
        density.size,
        sizes,
        {},
        lambda seed: start + jitter * np.random.default_rng(seed).uniform(-1, 1, len(start)),
        None,
    )


def sample(density: Density, options: Options, progress: Progress, label: str) -> Chains:
    """Sample every variable. The draws depend on the seed and the label, and not on the number of cores."""
    start, seed = density.start(), options.stream(label)
    if np.isnan(density.at(start)[0]):
        raise DataError("The model gives the data no probability at its starting point. Check your own priors.")

    target, stride, why = options.target_accept, 1, ""
    may_lengthen = len(start) <= MANY_VARIABLES and options.chains * options.draws >= 8 * LEAST_SIZE
    for retries in reversed(range(1 + RETRIES)):
        asked = replace(options, target_accept=target, draws=stride * options.draws)
        chains = _run(density, start, asked, stride, seed, progress, label + why, hasty=retries > 0)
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


def _column(batches: list[Any], name: str, options: Options) -> np.ndarray:
    """One of nutpie's columns after tuning, shaped (chain, draw, value)."""
    columns = [pyarrow.array(batch.column(name))[options.tune :] for batch in batches]
    flat = [(column.flatten() if hasattr(column, "flatten") else column).to_numpy(False) for column in columns]
    return np.reshape(flat, (options.chains, options.draws, -1))


def _run(
    density: Density,
    start: FloatArray,
    options: Options,
    stride: int,
    seed: int,
    progress: Progress,
    label: str,
    hasty: bool,
) -> Chains | None:
    """Every ``stride``-th draw. If ``hasty``, None as soon as it is clear that the chains must be run again."""
    library, few, heard, shown = _nutpie(), density.size <= FEW_VARIABLES, [list[Any]()], 0
    settings = (library.PyNutsSettings.LowRank if few else library.PyNutsSettings.Diag)(seed)
    sizes = {"num_tune": options.tune, "num_draws": options.draws, "num_chains": options.chains}
    settings.update(sizes | {"target_accept": options.target_accept} | (FULL_MATRIX if few else {}))
    model, quiet, listen = _for_nutpie(density, start), library.ProgressType.none(), partial(heard.__setitem__, 0)
    cores = min(thread_count(), options.chains)
    running = library.PySampler.from_pymc(settings, cores, model, quiet, listen, 100, library.PyStorage.arrow())
    with progress.stage(label, options.chains * (options.tune + options.draws)) as advance:
        while True:
            try:
                running.wait(0.1)
                break
            except TimeoutError:
                done, steps = (
                    sum(getattr(c, name) for c in heard[0]) for name in ("finished_draws", "total_num_steps")
                )
                advance(done - shown)
                shown = done
                if hasty and steps < done * LONG_PATHS / 2 and any(chain.divergences for chain in heard[0]):
                    running.abort()
                    return None
            except KeyboardInterrupt:
                running.abort()
                raise
    draws, figures = running.take_results().get_arrow_trace()
    statistics = {ours: _column(figures, theirs, options)[..., 0] for theirs, ours in STATISTICS.items()}
    # A divergence counts even if its draw is thinned away.
    diverging = statistics["diverging"].reshape(options.chains, -1, stride).any(axis=2)
    statistics = {name: values[:, ::stride] for name, values in statistics.items()} | {"diverging": diverging}
    ends, values = np.cumsum(list(map(prod, density.shapes.values()))), _column(draws, "all", options)[:, ::stride]
    parts = zip(density.shapes.items(), np.split(values, ends[:-1], axis=2), strict=True)
    variables = {name: np.array(part).reshape(*part.shape[:2], *shape) for (name, shape), part in parts}
    return Chains(variables, statistics, options.target_accept)
