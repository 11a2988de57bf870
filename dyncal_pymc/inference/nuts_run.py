"""What every sampler is given for one run of NUTS, and what it gives back."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.pymc_model.model_inputs import ModelInputs

if TYPE_CHECKING:
    from dyncal_pymc.pymc_model.x0_prior import UnknownsPrior


class Target(NamedTuple):
    """A model to sample: of the standards, and of the ``unknowns`` if they are given."""

    inputs: ModelInputs
    unknowns: "UnknownsPrior | None" = None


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
    """The draws and leapfrog steps of all the chains so far, with tuning, and whether any diverged after tuning."""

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
