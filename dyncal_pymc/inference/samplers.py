"""One run of NUTS on a model's density, by nutpie or by PyMC."""

import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import IS_COMPILING, KERNEL_FOLDER, WHY_NOT_KEPT, version_of
from dyncal_pymc.backend.pytensor_settings import IN_PYTHON, using_pytensor
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.density import Density, Graph
from dyncal_pymc.inference.nuts_run import NutsSettings, Sampler, Tally, Target, Trace
from dyncal_pymc.model.spec import added_components
from dyncal_pymc.pymc_model.calibration_model import calibration_model

try:
    from dyncal_pymc.backend.nutpie_callback import Callback
except ImportError:
    Callback = None  # type: ignore[assignment, misc]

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
# A low-rank mass matrix that keeps nearly every direction is a full one.
FULL_MATRIX = {"adaptation": "low_rank", "mass_matrix_eigval_cutoff": 1.01}
# This integrator is exact for a standard normal. Most weights are nearly that, so it allows steps a third longer.
MANY_WEIGHTS = {"exact_normal_trajectory": True}
# Until the first scales are learnt, every path is as long as it may be. At the usual 10, that is half of a long fit.
MOST_DEPTH = 8
REPORT_SECONDS = 0.1
START_ATTEMPTS = 60


def _first_point(density: Density, at: Callable[[FloatArray], tuple[float, FloatArray]], seed: int) -> FloatArray:
    """Return where a chain begins: within the jitter of the start, or nearer if the model allows no more."""
    rng = np.random.default_rng(seed)
    start = density.start
    # A variable that is not moved at all may lie just where the density has no slope.
    jitter = np.maximum(density.jitter, 1e-3 * np.abs(start) + 1e-9)
    for attempt in range(START_ATTEMPTS):
        point = start + 0.8**attempt * jitter * rng.uniform(-1, 1, len(start))
        log_density, gradient = at(point)
        # nutpie takes its first scales from the gradient.
        if np.isfinite(log_density) and np.isfinite(gradient).all() and gradient.all():
            return point
    raise DataError(
        "The data have zero probability under the model at or near its starting point. Check your own priors, and give "
        "each an initval that it allows."
    )


def _statistics(idata: xr.DataTree, names: dict[str, str]) -> dict[str, np.ndarray]:
    """Return the sampler's statistics under our names. ``names`` maps the library's to those."""
    return {ours: idata["sample_stats"][theirs].to_numpy() for theirs, ours in names.items()}


class NutpieSampler:
    """``nutpie.sample``. It calls compiled code directly if it may use ``private`` interfaces, and else by Python."""

    def __init__(self, density: Density, private: bool) -> None:
        self.density = density
        self.size = len(density.start)
        if private and IS_COMPILING and Callback is not None:
            callback = Callback(density.graph.function, density.starts, density.constants)
            self.at = callback.at
            self.model = callback.for_nutpie(self._start_from)
        else:
            self.at = density.at
            self.model = from_pyfunc(
                self.size,
                make_logp_fn=lambda: density.at,
                make_expand_fn=lambda *seeds: lambda point: {"point": point},
                expanded_dtypes=[np.dtype(float)],
                expanded_shapes=[(self.size,)],
                expanded_names=["point"],
                make_initial_point_fn=self._start_from,
            )
        # An error in a chain's own search would come back inside Rust's backtrace.
        self._start_from(seed=0)

    def _start_from(self, seed: int) -> FloatArray:
        return _first_point(self.density, self.at, seed)

    def run(self, settings: NutsSettings, keep_going: Callable[[Tally], bool]) -> Trace | None:
        tally = Tally(0, 0, False)

        def hear(chains: list[Any]) -> None:
            nonlocal tally
            draws = sum(chain.finished_draws for chain in chains)
            steps = sum(chain.total_num_steps for chain in chains)
            tally = Tally(draws, steps, diverged=any(chain.divergences for chain in chains))

        running = nutpie.sample(
            self.model,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            seed=settings.seed,
            target_accept=settings.target_accept,
            maxdepth=MOST_DEPTH,
            save_warmup=False,
            progress_bar=False,
            progress_callback=hear,
            blocking=False,
            **FULL_MATRIX if settings.full_mass_matrix else MANY_WEIGHTS,
        )
        try:
            while keep_going(tally):
                try:
                    idata = running.wait(timeout=REPORT_SECONDS)
                except TimeoutError:
                    continue
                points = idata["posterior"]["point"].to_numpy()
                return Trace(self.density.variables(points), _statistics(idata, STATISTICS))
        except KeyboardInterrupt:
            running.cancel()
            raise
        running.cancel()
        return None


class _GivenUp(Exception):
    """Ends ``pm.sample`` from its callback."""


class PymcSampler:
    """``pm.sample`` with PyMC's own NUTS. Its chains run in turn, since other processes would each compile again."""

    def __init__(self, model: pm.Model, density: Density) -> None:
        self.model = model
        self.density = density
        self.size = len(density.start)

    def run(self, settings: NutsSettings, keep_going: Callable[[Tally], bool]) -> Trace | None:
        tally = Tally(0, 0, False)

        def after_draw(trace: Any, draw: Any) -> None:
            nonlocal tally
            # pm.sample takes Ctrl-C as the end of one chain, and goes on to the next.
            if draw.draw_idx != tally.draws % (settings.tune + settings.draws):
                raise _GivenUp(KeyboardInterrupt())
            figures = draw.stats[0]
            diverged = tally.diverged or (figures["diverging"] and not draw.tuning)
            tally = Tally(tally.draws + 1, tally.steps + figures["tree_size"], diverged)
            if not keep_going(tally):
                raise _GivenUp

        try:
            idata = self._sample(settings, after_draw)
        except _GivenUp as ended:
            if ended.args:
                raise KeyboardInterrupt from None
            return None
        if tally.draws < settings.chains * (settings.tune + settings.draws):
            raise KeyboardInterrupt
        variables = {name: idata["posterior"][name].to_numpy().astype(float) for name in self.density.graph.variables}
        return Trace(variables, _statistics(idata, {name: name for name in STATISTICS.values()}))

    def _initial_values(self, seed: int) -> dict[str, FloatArray]:
        """Return each free variable in its own units, as ``pm.sample`` takes a starting point."""
        variables = self.density.variables(_first_point(self.density, self.density.at, seed)[None, None])
        return {variable.name: variables[variable.name][0, 0] for variable in self.model.free_RVs}

    def _sample(self, settings: NutsSettings, callback: Callable[..., None]) -> xr.DataTree:
        seeds = np.random.default_rng(settings.seed).integers(2**31, size=settings.chains).tolist()
        mode = pytensor.config.mode if IS_COMPILING else IN_PYTHON
        with using_pytensor(), pytensor.config.change_flags(mode=mode), warnings.catch_warnings():
            # A step that overflows is a divergence, and is counted as one.
            warnings.simplefilter("ignore", RuntimeWarning)
            return pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=1,
                target_accept=settings.target_accept,
                nuts_sampler="pymc",
                init="adapt_diag",
                initvals=[self._initial_values(seed) for seed in seeds],
                random_seed=seeds,
                callback=callback,
                quiet=True,
                progressbar=False,
                compute_convergence_checks=False,
                model=self.model,
            )


_by_structure: dict[str, Graph] = {}
_on_disk = joblib.Memory(KERNEL_FOLDER if IS_COMPILING and not WHY_NOT_KEPT else None, verbose=0)


def sampler_for(choice: str, target: Target) -> Sampler:
    """Return the sampler of that name, ready to sample ``target``."""
    with using_pytensor():
        if choice == "pymc":
            model = _built(target)
            return PymcSampler(model, _density_of(model))
        return NutpieSampler(_density(target), private=choice == "auto")


def _built(target: Target) -> pm.Model:
    model = calibration_model(target.inputs, target.unknowns, reusable=True)
    if model.discrete_value_vars:
        raise DataError("NUTS cannot sample a discrete prior. Use a continuous one, or dc.build_model.")
    return model


def _density(target: Target) -> Density:
    """A model of the standards with none of a user's code in it need not even be built again."""
    inputs = target.inputs
    if target.unknowns is not None or inputs.spec.priors or added_components(inputs.spec):
        return _density_of(_built(target))
    if inputs.structure not in _by_structure:
        _by_structure[inputs.structure] = cloudpickle.loads(_pickled_graph(inputs.structure, _versions(), target))
    graph = _by_structure[inputs.structure]
    return Density.of(graph, [inputs.value(tensor.name) for tensor in graph.data])


@cache
def _versions() -> str:
    """Return what changes whenever the code that makes a graph does."""
    ours = version_of(sorted(Path(__file__).parents[1].rglob("*.py")))
    return repr([ours, sys.version, *(library.__version__ for library in (np, pm, pytensor))])


@_on_disk.cache(ignore=["target"])
def _pickled_graph(structure: str, versions: str, target: Target) -> bytes:
    """Return the graph rewritten, and without the record. PyTensor would rewrite it anew in each process."""
    graph = Graph(_built(target))
    del graph.shared
    _ = graph.prepare, graph.function, graph.expand
    return bytes(cloudpickle.dumps(graph))


def _density_of(model: pm.Model) -> Density:
    graph = Graph(model)
    return Density.of(graph, [variable.get_value() for variable in graph.shared])
