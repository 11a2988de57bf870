"""One run of nutpie's NUTS on a compiled density.

``nutpie.sample`` wants a PyMC model to compile, and importing nutpie's package imports all of ArviZ. Either takes
longer than a small fit. So this loads nutpie's compiled library by itself and gives it our own ``c_callbacks``.
"""

import sys
from collections.abc import Callable
from functools import cache
from importlib import machinery, util
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pyarrow

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.compiled_density import Density

LIBRARY = "nutpie._lib"
REPORT_MILLISECONDS = 100

# A low-rank mass matrix that keeps nearly every direction is a full one.
FULL_MATRIX = {"mass_matrix_eigval_cutoff": 1.01}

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


class NutsSettings(NamedTuple):
    """As ``pm.sample`` names them. Without ``full_mass_matrix``, tuning learns only each variable's scale."""

    seed: int
    tune: int
    draws: int
    chains: int
    cores: int
    target_accept: float
    full_mass_matrix: bool


class Tally(NamedTuple):
    """The draws and leapfrog steps of all the chains so far, with tuning, and whether any has diverged since it."""

    draws: int
    steps: int
    diverged: bool


class Trace(NamedTuple):
    """The draws after tuning: the variables end to end, and statistics by ArviZ's names. Shaped (chain, draw, ...)."""

    expanded: FloatArray
    statistics: dict[str, np.ndarray]


def run_nuts(
    density: Density, start: FloatArray, settings: NutsSettings, keep_going: Callable[[Tally], bool]
) -> Trace | None:
    """Sample, asking ``keep_going`` ten times a second. None if it says no."""
    library = _library()
    chain_reports: list[Any] = []

    def hear(reports: list[Any]) -> None:
        nonlocal chain_reports
        chain_reports = reports

    sampler = library.PySampler.from_pymc(
        _settings(settings),
        settings.cores,
        _model(density, start),
        library.ProgressType.none(),
        hear,
        REPORT_MILLISECONDS,
        library.PyStorage.arrow(),
    )
    try:
        while not _has_finished(sampler):
            if not keep_going(_tally(chain_reports)):
                sampler.abort()
                return None
    except KeyboardInterrupt:
        sampler.abort()
        raise

    draws, figures = sampler.take_results().get_arrow_trace()
    statistics = {ours: _column(figures, theirs, settings)[..., 0] for theirs, ours in STATISTICS.items()}
    return Trace(_column(draws, "all", settings), statistics)


@cache
def _library() -> ModuleType:
    """It is registered under its own name, so that a later ``import nutpie`` does not load it twice."""
    if LIBRARY not in sys.modules:
        package = util.find_spec("nutpie")
        folders = package.submodule_search_locations if package else []
        found = machinery.PathFinder.find_spec(LIBRARY, folders)
        assert found is not None and found.loader is not None
        library = util.module_from_spec(found)
        found.loader.exec_module(library)
        sys.modules[LIBRARY] = library
    return sys.modules[LIBRARY]


def _settings(settings: NutsSettings) -> Any:
    kinds = _library().PyNutsSettings
    values = {
        "num_tune": settings.tune,
        "num_draws": settings.draws,
        "num_chains": settings.chains,
        "target_accept": settings.target_accept,
    }
    if settings.full_mass_matrix:
        theirs = kinds.LowRank(settings.seed)
        values |= FULL_MATRIX
    else:
        theirs = kinds.Diag(settings.seed)
    theirs.update(values)
    return theirs


def _model(density: Density, start: FloatArray) -> Any:
    """The model, with all its variables as one vector named "all"."""
    library = _library()
    data = density.buffer.ctypes.data
    jitter = density.jitter

    def first_point(seed: int) -> FloatArray:
        return start + jitter * np.random.default_rng(seed).uniform(-1, 1, len(start))

    # nutpie holds the last argument of each, which keeps the code and the data alive.
    logp = library.LogpFunc(density.compiled.density.address, data, density)
    expand = library.ExpandFunc(density.size, density.expanded, density.compiled.expansion.address, data, density)
    # nutpie fills this in.
    dim_sizes: dict[str, int] = {}
    variables = library.PyVariable.new_variables(["all"], ["float64"], [(density.expanded,)], dim_sizes, {})
    return library.PyMcModel(logp, expand, variables, density.size, dim_sizes, {}, first_point, None)


def _has_finished(sampler: Any) -> bool:
    try:
        sampler.wait(REPORT_MILLISECONDS / 1000)
    except TimeoutError:
        return False
    return True


def _tally(chain_reports: list[Any]) -> Tally:
    return Tally(
        draws=sum(chain.finished_draws for chain in chain_reports),
        steps=sum(chain.total_num_steps for chain in chain_reports),
        diverged=any(chain.divergences for chain in chain_reports),
    )


def _column(chains: list[pyarrow.RecordBatch], name: str, settings: NutsSettings) -> np.ndarray:
    """One of nutpie's columns after tuning, shaped (chain, draw, value)."""
    rows = []
    for chain in chains:
        column = pyarrow.array(chain.column(name))[settings.tune :]
        if hasattr(column, "flatten"):
            column = column.flatten()
        rows.append(column.to_numpy(zero_copy_only=False))
    return np.reshape(rows, (settings.chains, settings.draws, -1))
