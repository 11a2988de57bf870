"""``Component``: one part of the model, and everything that the rest of the package may ask of it.

The model is a linear Gaussian system:

    state[t] = T[t] state[t-1] + N(0, Q[t])
    y[i]     = design[i] @ state[step[i]] + N(0, noise[i])

A component adds blocks of states to it, or terms to the noise, or both. Every method here does nothing, and a component
overrides the few that it needs. It is a frozen dataclass whose fields are its settings.

The equations take ``Points`` or ``Steps``, and must get every array from those, never from the record. Then they run on
tensors too, and one compiled model serves every record. For the same reason a setting that the equations do not branch
on is left out of the ``repr``, which is part of the compiled model's key.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import ArrayOrTensor, BoolArray, FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.findings import Finding
from dyncal_pymc.model.components.base.evidence import Check, PosteriorView
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.components.base.state_blocks import StateBlock
from dyncal_pymc.model.components.base.tails import NormalTails
from dyncal_pymc.model.lookups import SAME_SHAPE, Lookup, Points, ShapeChange, Steps
from dyncal_pymc.model.parameters import Input, Parameter, Values
from dyncal_pymc.model.record.runs import Runs
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.model.scaling import stated_variance


@dataclass(frozen=True, eq=False)
class Contribution:
    """What a component adds to the system of one record.

    Attributes:
        states: Its blocks of states.
        inputs: The arrays that its equations look up, by name.
        coords: The labels of any dimension of its own.
        has_parameters: False if this record has no use for its parameters.
    """

    states: Sequence[StateBlock] = ()
    inputs: Mapping[str, Input] = field(default_factory=dict)
    coords: Mapping[str, pd.Index] = field(default_factory=dict)
    has_parameters: bool = True


def end_standards(record: StandardisedRecord) -> dict[str, Input]:
    """Return the ``weakest`` and the ``strongest`` standard, as the inputs that ``Steps.variance_at`` takes."""
    signal = np.abs(record.heights)
    stated_var = stated_variance(record.standards, "y", record.units.y)
    inputs = {}
    for name, standard in {"weakest": signal.argmin(), "strongest": signal.argmax()}.items():
        inputs[f"{name}_x"] = Input(np.array(record.x[standard]))
        inputs[f"{name}_stated_var"] = Input(np.array(stated_var[standard]), y_power=2)
    return inputs


class UnknownError(NamedTuple):
    """An error in an unknown's response that replicates do not average away.

    Its sd is ``ratio`` times that of one reading. ``basis`` takes the unknowns' responses, and gives rows of length one
    that turn a few standard normals into their errors.
    """

    ratio: FloatArray
    basis: Callable[[FloatArray], FloatArray]


class Distortion(NamedTuple):
    """Under its conditions a reading has the mean ``shift + stretch · curve(x)``, and ``spread`` times its sd."""

    shift: ArrayOrTensor
    stretch: ArrayOrTensor
    spread: ArrayOrTensor = 1.0


@dataclass(frozen=True)
class Component:
    """A part of the model.

    Attributes:
        robust: Whether the model expects gross errors. They are then kept from setting the priors' constants.
        noise_follows_value: Whether ``variance`` depends on x.
        changes_suddenly: Whether the curve may move by any amount between two runs.
        distorts: Whether it has a ``distortion``.
        samples_values: Whether it changes any reading's ``value``.
        table_name: What ``table`` is called, if there is one.
    """

    robust: ClassVar[bool] = False
    noise_follows_value: ClassVar[bool] = False
    changes_suddenly: ClassVar[bool] = False
    distorts: ClassVar[bool] = False
    samples_values: ClassVar[bool] = False
    table_name: ClassVar[str | None] = None

    # Parameters and priors.

    def parameters(self) -> list[Parameter]:
        return []

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        """Constants for its priors, beyond those that ``scales`` offers to all."""
        return {}

    @property
    def moves_curve(self) -> bool:
        """Whether it lets the curve differ from one time to another."""
        return any(parameter.source == "drift" for parameter in self.parameters())

    # The record.

    def runs(self, data: Data) -> Runs | None:
        """Return how the readings fall into runs, if that matters to it."""
        return None

    def restarts(self, data: Data) -> FloatArray:
        """Times, on the data's clock, at which the curve starts anew."""
        return np.empty(0)

    def level_variance(self, record: StandardisedRecord) -> FloatArray | float:
        """Return, for each standard, the known variance of an error that every reading of its level shares."""
        return 0.0

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        """Return its states and inputs for one record."""
        return Contribution()

    def conditions(self, record: StandardisedRecord, rows: IntArray) -> dict[str, Input]:
        """Inputs by reading for these rows of the table. Unlike those of ``prepare``, the unknowns have them too."""
        return {}

    # A reading's mean. These equations may look up ``conditions``.

    def value(self, readings: Lookup, so_far: ArrayOrTensor) -> ArrayOrTensor:
        """Return the standardised x of each reading, given that under the components before it."""
        return so_far

    def response(self, readings: Lookup, so_far: ArrayOrTensor) -> ArrayOrTensor:
        """Return the y of each of the record's readings, with any that was not measured put in."""
        return so_far

    def distortion(self, readings: Lookup) -> Distortion:
        """It acts on what the components before it have made of the response."""
        raise NotImplementedError

    # The noise: weigh(variance) + extra_noise.

    def variance(self, points: Points, so_far: ArrayOrTensor) -> ArrayOrTensor:
        """Return the variance of an ordinary reading, standard or unknown, given that under earlier components."""
        return so_far

    def weigh(self, readings: Points, variance: ArrayOrTensor) -> ArrayOrTensor:
        """Return the variance of each of the record's own readings, given what is sampled for that reading."""
        return variance

    def tails(self, values: Values) -> NormalTails | None:
        """Return the distribution of a new reading's noise, if that is not normal."""
        return None

    def extra_noise(self, readings: Points, variance: ArrayOrTensor) -> ArrayOrTensor | None:
        """Normal noise that some of the record's readings have beside their own."""
        return None

    def unknown_error(self, values: Values) -> UnknownError | None:
        return None

    def curve_error(self, readings: Lookup) -> ArrayOrTensor | None:
        """Return what one standard normal, which all the unknowns share, adds to each of their readings."""
        return None

    # The curve.

    def shape_change(self, places: Lookup, calibration: ArrayOrTensor) -> ShapeChange:
        """Return how the curve's shape differs from the typical one, at places that lie in these runs."""
        return SAME_SHAPE

    def sudden_change(self, steps: Steps) -> ArrayOrTensor | None:
        """Variance that the curve's own states gain at each step, beside their drift."""
        return None

    # What it has to say.

    def findings(self, record: StandardisedRecord) -> list[Finding]:
        """Return what can be said before any fit."""
        return []

    def flags(self, record: StandardisedRecord) -> dict[str, BoolArray]:
        """Words for the column ``flag``, each with the ``record.unknowns`` that it applies to."""
        return {}

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        """Checks of a fit, by topic. Each replaces any earlier check on its topic."""
        return {}

    def table(self, posterior: PosteriorView) -> pd.DataFrame:
        """Return its own table of results, if it has a ``table_name``."""
        raise NotImplementedError

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        """Return why a fit's filters cannot go on into a longer record, or nothing if they can.

        The arguments are the system's inputs before and after the new rows came, both at the old readings alone.
        """
        return ""
