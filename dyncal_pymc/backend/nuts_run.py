"""What every sampler is given for one run of NUTS, and what it gives back."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import DataError

if TYPE_CHECKING:
    import pymc as pm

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
FULL_MATRIX = {"mass_matrix_eigval_cutoff": 1.01}
REPORT_MILLISECONDS = 100
START_ATTEMPTS = 60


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
    """The variables after tuning, and statistics by ArviZ's names. Each is shaped (chain, draw, ...)."""

    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]


class Sampler(Protocol):
    """A model that is ready to sample. ``size`` counts the numbers that NUTS moves."""

    size: int

    def run(self, settings: NutsSettings, keep_going: Callable[[Tally], bool]) -> Trace | None:
        """Sample, asking ``keep_going`` many times a second. None if it says no."""


def variable_names(model: "pm.Model") -> list[str]:
    """The free variables, and then the deterministics."""
    return [variable.name for variable in (*model.free_RVs, *model.deterministics)]


def jitters(model: "pm.Model") -> dict[str, float]:
    """How far apart the chains start, for each free variable."""
    widths = {}
    for variable in model.free_RVs:
        if model.rvs_to_transforms[variable] is None:
            # It is in the user's units, where a step of one may be anything.
            widths[variable.name] = 0.0
        elif model.rvs_to_initial_values[variable] is None:
            widths[variable.name] = 1.0
        else:
            widths[variable.name] = 0.05
    return widths


def no_start() -> DataError:
    return DataError(
        "The data have zero probability under the model at or near its starting point. Check your own priors, and give "
        "each an initval that it allows."
    )


def least_jitter(start: FloatArray) -> FloatArray:
    """A variable that is not moved at all may lie just where the density has no slope."""
    return 1e-3 * np.abs(start) + 1e-9


def first_point(
    start: FloatArray, jitter: FloatArray, seed: int, is_usable: Callable[[FloatArray], bool]
) -> FloatArray:
    """Where a chain begins: up to ``jitter`` from ``start``, or nearer if the model allows no more."""
    rng = np.random.default_rng(seed)
    for attempt in range(START_ATTEMPTS):
        point = start + 0.8**attempt * jitter * rng.uniform(-1, 1, len(start))
        if is_usable(point):
            return point
        jitter = np.maximum(jitter, least_jitter(start))
    raise no_start()


def tally_of_nutpie(chain_reports: list) -> Tally:
    """From what nutpie gives a ``progress_callback``."""
    return Tally(
        draws=sum(chain.finished_draws for chain in chain_reports),
        steps=sum(chain.total_num_steps for chain in chain_reports),
        diverged=any(chain.divergences for chain in chain_reports),
    )
