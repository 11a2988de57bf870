"""One run of nutpie's NUTS on a compiled density.

``nutpie.sample`` wants a PyMC model to compile, and importing nutpie's package imports all of ArviZ. Either takes
longer than a small fit. So this loads nutpie's compiled library by itself and gives it our own ``c_callbacks``.
"""

import sys
from collections.abc import Callable
from functools import cache
from importlib import machinery, util
from types import ModuleType
from typing import Any

import numpy as np
import pyarrow

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.compiled_density import Density
from dyncal_pymc.backend.nuts_run import (
    FULL_MATRIX,
    REPORT_MILLISECONDS,
    STATISTICS,
    NutsSettings,
    Tally,
    Trace,
    first_point,
    no_start,
    tally_of_nutpie,
)

LIBRARY = "nutpie._lib"


class FastSampler:
    """nutpie's library, calling a compiled density."""

    def __init__(self, density: Density) -> None:
        self.density = density
        self.size = density.size
        self.start = density.start()
        if np.isnan(density.at(self.start)[0]):
            raise no_start()
        # An error in a chain's own search would come back inside Rust's backtrace.
        self._first_point(seed=0)

    def _is_usable(self, point: FloatArray) -> bool:
        """nutpie takes its first scales from the gradient, which must be zero nowhere."""
        log_density, gradient = self.density.at(point)
        return bool(np.isfinite(log_density) and gradient.all())

    def _first_point(self, seed: int) -> FloatArray:
        return first_point(self.start, self.density.jitter, seed, self._is_usable)

    def run(self, settings: NutsSettings, keep_going: Callable[[Tally], bool]) -> Trace | None:
        library = _library()
        chain_reports: list[Any] = []

        def hear(reports: list[Any]) -> None:
            nonlocal chain_reports
            chain_reports = reports

        sampler = library.PySampler.from_pymc(
            _settings(settings),
            settings.cores,
            _model(self.density, self._first_point),
            library.ProgressType.none(),
            hear,
            REPORT_MILLISECONDS,
            library.PyStorage.arrow(),
        )
        try:
            while not _has_finished(sampler):
                if not keep_going(tally_of_nutpie(chain_reports)):
                    sampler.abort()
                    return None
        except BaseException:
            # Chains that ran on would call code that is being freed.
            sampler.abort()
            raise

        draws, figures = sampler.take_results().get_arrow_trace()
        statistics = {ours: _column(figures, theirs, settings)[..., 0] for theirs, ours in STATISTICS.items()}
        return Trace(self.density.variables(_column(draws, "all", settings)), statistics)


@cache
def _library() -> ModuleType:
    """It is registered under its own name, so that a later ``import nutpie`` does not load it twice."""
    if LIBRARY not in sys.modules:
        package = util.find_spec("nutpie")
        folders = package.submodule_search_locations if package else []
        found = machinery.PathFinder.find_spec(LIBRARY, folders)
        if found is None or found.loader is None:
            raise ImportError(f"{LIBRARY} was not found")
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


def _model(density: Density, start_from: Callable[[int], FloatArray]) -> Any:
    """The model, with all its variables as one vector named "all"."""
    library = _library()
    data = density.buffer.ctypes.data
    # nutpie holds the last argument of each, which keeps the code and the data alive.
    logp = library.LogpFunc(density.compiled.density.address, data, density)
    expand = library.ExpandFunc(density.size, density.expanded, density.compiled.expansion.address, data, density)
    # nutpie fills this in.
    dim_sizes: dict[str, int] = {}
    variables = library.PyVariable.new_variables(["all"], ["float64"], [(density.expanded,)], dim_sizes, {})
    return library.PyMcModel(logp, expand, variables, density.size, dim_sizes, {}, start_from, None)


def _has_finished(sampler: Any) -> bool:
    try:
        sampler.wait(REPORT_MILLISECONDS / 1000)
    except TimeoutError:
        return False
    return True


def _column(chains: list[pyarrow.RecordBatch], name: str, settings: NutsSettings) -> np.ndarray:
    """One of nutpie's columns after tuning, shaped (chain, draw, value)."""
    rows = []
    for chain in chains:
        column = pyarrow.array(chain.column(name))[settings.tune :]
        if hasattr(column, "flatten"):
            column = column.flatten()
        rows.append(column.to_numpy(zero_copy_only=False))
    return np.reshape(rows, (settings.chains, settings.draws, -1))
