"""``sampler="nutpie"`` and ``sampler="pymc"``: the model handed to either library, as a user would hand it.

Both use documented calls alone. They take longer to start than the fast route in ``backend/``, because each imports
PyMC and compiles the model again, but an upgrade is far less likely to break them.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import IS_COMPILING
from dyncal_pymc.backend.nuts_run import (
    FULL_MATRIX,
    REPORT_MILLISECONDS,
    STATISTICS,
    NutsSettings,
    Tally,
    Trace,
    first_point,
    jitters,
    least_jitter,
    no_start,
    tally_of_nutpie,
    variable_names,
)
from dyncal_pymc.backend.pytensor_settings import using_pytensor

# PyTensor's mode that runs a graph in Python, and so compiles nothing.
IN_PYTHON = "FAST_COMPILE"

# A value for each free variable, by name.
type Point = dict[str, FloatArray]


class _Starts:
    """Points at which chains may begin. They are sought on the transformed scale, on which NUTS moves."""

    def __init__(self, model: pm.Model) -> None:
        with pytensor.config.change_flags(mode=IN_PYTHON):
            self.centre: Point = model.initial_point(random_seed=0)
            self.log_density = model.compile_logp()
            variables = model.replace_rvs_by_values(model.free_RVs)
            self.untransformed = model.compile_fn(variables, inputs=model.value_vars, on_unused_input="ignore")
        self.names = [variable.name for variable in model.free_RVs]
        widths = {model.rvs_to_values[model[name]].name: width for name, width in jitters(model).items()}
        self.start = np.concatenate([values.ravel() for values in self.centre.values()])
        self.jitter = np.concatenate([np.full(values.size, widths[name]) for name, values in self.centre.items()])
        if not self._is_usable(self.start):
            raise no_start()

    def _named(self, vector: FloatArray) -> Point:
        pieces = np.split(vector, np.cumsum([values.size for values in self.centre.values()])[:-1])
        return {name: piece.reshape(self.centre[name].shape) for name, piece in zip(self.centre, pieces, strict=True)}

    def _is_usable(self, vector: FloatArray) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self.log_density(self._named(vector))))

    def draw(self, seed: int, most_jitter: float = np.inf) -> Point:
        """Each variable in its own units, as both libraries take a starting point."""
        jitter = self.jitter.clip(least_jitter(self.start), most_jitter)
        point = self._named(first_point(self.start, jitter, seed, self._is_usable))
        return dict(zip(self.names, self.untransformed(point), strict=True))


def _trace(idata: xr.DataTree, names: list[str], statistics: dict[str, str]) -> Trace:
    """``statistics`` has the library's names, and ours."""
    return Trace(
        {name: idata["posterior"][name].to_numpy().astype(float) for name in names},
        {ours: idata["sample_stats"][theirs].to_numpy() for theirs, ours in statistics.items()},
    )


class NutpieSampler:
    """``nutpie.compile_pymc_model`` and ``nutpie.sample``."""

    def __init__(self, model: pm.Model) -> None:
        import nutpie

        self.names = variable_names(model)
        starts = _Starts(model)
        self.size = len(starts.start)
        # nutpie moves a variable by up to one, or not at all.
        moved = {model[name] for name, width in jitters(model).items() if width == 1}
        centre = starts.draw(seed=0, most_jitter=0.05)
        self.compiled = nutpie.compile_pymc_model(model, initial_points=centre, jitter_rvs=moved)

    def run(self, settings: NutsSettings, keep_going: Callable[[Tally], bool]) -> Trace | None:
        import nutpie

        tallies = [Tally(0, 0, False)]
        tuning = {"adaptation": "low_rank", **FULL_MATRIX} if settings.full_mass_matrix else {}
        running = nutpie.sample(
            self.compiled,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            seed=settings.seed,
            target_accept=settings.target_accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=lambda reports: tallies.append(tally_of_nutpie(reports)),
            blocking=False,
            **tuning,
        )
        try:
            while keep_going(tallies[-1]):
                try:
                    return _trace(running.wait(timeout=REPORT_MILLISECONDS / 1000), self.names, STATISTICS)
                except TimeoutError:
                    continue
        except KeyboardInterrupt:
            running.cancel()
            raise
        except RuntimeError as error:
            if "initialization" in str(error):
                raise no_start() from None
            raise
        running.cancel()
        return None


class _GivenUp(Exception):
    """Ends ``pm.sample`` from its callback."""


class PymcSampler:
    """``pm.sample`` with PyMC's own NUTS. Its chains run in turn, since other processes would each compile again."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self.starts = _Starts(model)
        self.size = len(self.starts.start)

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
        return _trace(idata, variable_names(self.model), {name: name for name in STATISTICS.values()})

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
                initvals=[self.starts.draw(seed) for seed in seeds],
                random_seed=seeds,
                callback=callback,
                quiet=True,
                progressbar=False,
                compute_convergence_checks=False,
                model=self.model,
            )
