"""``Equations``: a model at given values of its parameters, which is a linear Gaussian system.

Each method asks the components in turn for their terms. The values may be tensors, one draw, or many draws on a first
axis. The parameters reach the filter only through the design, the noise, and each step's transition and drift.
"""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray, concatenate, spread_over
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.model.components.base.component import Distortion, UnknownError
from dyncal_pymc.model.components.base.state_blocks import Entries
from dyncal_pymc.model.components.base.tails import NormalTails
from dyncal_pymc.model.lookups import SAME_SHAPE, Lookup, Points, ShapeChange, Steps
from dyncal_pymc.model.parameters import Values
from dyncal_pymc.statespace.linear_system import AXES, LinearSystem


class Dynamics(NamedTuple):
    """T and Q at each step, as the fields of a ``LinearSystem``."""

    drift: ArrayOrTensor
    vague: ArrayOrTensor
    fresh: ArrayOrTensor
    transition: ArrayOrTensor
    transition_at: ArrayOrTensor
    drift_cov: ArrayOrTensor
    drift_cov_at: ArrayOrTensor


class Equations:
    """``x0`` holds the unknowns' values, if the model has their readings. ``arrays`` may stand for its inputs."""

    def __init__(
        self,
        model: StateSpaceModel,
        values: Values,
        x0: ArrayOrTensor | None = None,
        arrays: Mapping[str, ArrayOrTensor] | None = None,
    ) -> None:
        self.model = model
        self.values = values
        self.x0 = x0
        self.arrays = model.arrays if arrays is None else arrays

    def system(self) -> LinearSystem:
        """Return what the filter runs on."""
        arrays = self.arrays
        dynamics = self.dynamics(self.steps())._asdict()
        return LinearSystem(
            self.responses(), self.design(), arrays["step"], self.noise(), start=arrays["start"], **dynamics
        )

    # The observation equation.

    def points(
        self, x: ArrayOrTensor, stated_var: ArrayOrTensor | None = None, times: FloatArray | None = None
    ) -> Points:
        """Readings of one instrument at any values and times. By default they are at the record's end."""
        return self._points(x, stated_var, None, self.model.gradual_at(times))

    def _points(
        self,
        x: ArrayOrTensor,
        stated_var: ArrayOrTensor | None,
        owner: ArrayOrTensor | None,
        own_arrays: Mapping[str, ArrayOrTensor],
    ) -> Points:
        model = self.model
        arrays = ChainMap(own_arrays, self.arrays)  # type: ignore[arg-type]
        lookup = model.parameters, self.values, model.all_inputs, arrays, owner
        curve = model.curve
        return Points(*lookup, x, stated_var, curve.terms, curve.argument, curve.signal_argument)

    @cached_property
    def readings(self) -> Points:
        """The record's own readings."""
        x = self.arrays["x"]
        if self.x0 is not None:
            unknown = self.arrays["unknown"]
            x = x + (unknown >= 0) * self.x0[..., unknown]
        gradual = {name: self.arrays[name][self.arrays["step"]] for name in self.model.gradual_inputs}
        readings = self._points(x, self.arrays.get("stated_var"), self.arrays.get("reading_owner"), gradual)
        readings = replace(readings, x=self.value(readings, x), rough_x=x)
        if not self.model.of_ordinary_runs:
            return readings
        calibration = self.arrays["calibration"][self.arrays["step"]]
        return replace(readings, shape_change=self._shape_change(readings, calibration))

    def _shape_change(self, places: Lookup, calibration: ArrayOrTensor) -> ShapeChange:
        changes = (component.shape_change(places, calibration) for component in self.model.components)
        return next((change for change in changes if change is not SAME_SHAPE), SAME_SHAPE)

    def shape_change_in(self, runs: IntArray, rng: np.random.Generator) -> ShapeChange:
        """Return many draws of each run's change of shape. Any that the record has not seen is drawn from its prior."""
        model = self.model
        if not model.of_ordinary_runs:
            return SAME_SHAPE
        seen = model.coords["calibration"]
        calibration = seen.get_indexer(runs)
        is_new = calibration < 0
        new_runs, place = np.unique(runs[is_new], return_inverse=True)
        calibration[is_new] = len(seen) + place
        values = dict(self.values)
        for name, new in self.draw_new_runs(model.of_ordinary_runs, len(new_runs), rng).items():
            values[name] = np.concatenate([values[name], new], axis=-1)
        return self._shape_change(Equations(model, values).points(np.zeros(1)), calibration)

    def under(self, conditions: Mapping[str, FloatArray]) -> Lookup:
        """Other readings than the record's, with their own conditions."""
        return self._points(np.zeros(1), None, None, conditions)

    def value(self, readings: Lookup, x: ArrayOrTensor) -> ArrayOrTensor:
        """Return the readings' ``x``, with any that is a parameter put in."""
        for component in self.model.components:
            x = component.value(readings, x)
        return x

    def responses(self) -> ArrayOrTensor:
        """Return the readings' ``y``, with any that is a parameter put in."""
        y = self.arrays["y"]
        for component in self.model.components:
            y = component.response(self.readings, y)
        return y

    def curve_errors(self, conditions: Mapping[str, FloatArray]) -> list[FloatArray]:
        """Return what each of the standard normals that all the unknowns share adds to their readings."""
        errors = [component.curve_error(self.under(conditions)) for component in self.model.components]
        return [error for error in errors if error is not None]

    def distortion(self, readings: Lookup) -> Distortion:
        """Return the distortion of all the components together."""
        total = Distortion(0.0, 1.0)
        for component in self.model.components:
            if component.distorts:
                shift, stretch, spread = component.distortion(readings)
                total = Distortion(shift + stretch * total.shift, stretch * total.stretch, spread * total.spread)
        return total

    def variance_at(
        self, x: ArrayOrTensor, stated_var: ArrayOrTensor | None = None, times: FloatArray | None = None
    ) -> ArrayOrTensor:
        """Return the variance of an ordinary reading at each of these ``points``."""
        return spread_over(self._variance(self.points(x, stated_var, times)), x)

    def _variance(self, points: Points) -> ArrayOrTensor:
        variance = 0.0
        for component in self.model.components:
            variance = component.variance(points, variance)
        return variance

    @cached_property
    def ordinary_variance(self) -> ArrayOrTensor:
        """``variance_at`` the record's readings. Its last axis has length one if it is the same for all."""
        variance = self._variance(self.readings)
        return variance * self.distortion(self.readings).spread ** 2 if self.model.distorted else variance

    @cached_property
    def weighted_variance(self) -> ArrayOrTensor:
        """The same, given what is sampled for each reading, such as an outlier's weight."""
        variance = self.ordinary_variance
        for component in self.model.components:
            variance = component.weigh(self.readings, variance)
        return variance

    def extra_variances(self) -> list[ArrayOrTensor]:
        """Of the normal noises that some readings have beside their own."""
        extras = [component.extra_noise(self.readings, self.ordinary_variance) for component in self.model.components]
        return [extra for extra in extras if extra is not None]

    def noise(self) -> ArrayOrTensor:
        return sum(self.extra_variances(), self.weighted_variance)

    def design(self) -> ArrayOrTensor:
        arrays = self.arrays
        if "design" in arrays:
            return arrays["design"]
        design = self.readings.curve_rows
        if "loadings" in arrays:
            design = design + arrays["loadings"]
        if "loadings_in_sds" in arrays:
            design = design + arrays["loadings_in_sds"] * (self.ordinary_variance**0.5)[..., None]
        if self.model.distorted:
            shift, stretch, _ = self.distortion(self.readings)
            design = design * stretch[..., None] + shift[..., None] * arrays["unit_row"]
        return design

    def whole_curves(self, coefficients: FloatArray, change: ShapeChange = SAME_SHAPE) -> FloatArray:
        """Polynomials shaped (..., time, term), with the shape parameters that it takes to evaluate them."""
        return self.model.curve.whole_curves(coefficients, self.points(np.zeros(1)), change)

    @cached_property
    def tails(self) -> NormalTails:
        """The distribution of a new reading's noise."""
        for component in self.model.components:
            tails = component.tails(self.values)
            if tails is not None:
                return tails
        return NormalTails()

    @cached_property
    def unknown_errors(self) -> list[UnknownError]:
        errors = [component.unknown_error(self.values) for component in self.model.components]
        return [error for error in errors if error is not None]

    @property
    def persistent_share(self) -> FloatArray | float:
        """The variance of an unknown's errors that do not average away, in that of one reading."""
        return sum((error.ratio**2 for error in self.unknown_errors), 0.0)

    # The state equation.

    def steps(self) -> Steps:
        """Return the record's own steps."""
        return self._steps(self.arrays, self.model.begins)

    def steps_over(
        self,
        elapsed: FloatArray,
        new_run: FloatArray | None = None,
        rng: np.random.Generator | None = None,
        times: FloatArray | None = None,
    ) -> Steps:
        """Steps that are not the record's. They end at ``times``, or else after the record.

        Only the global parameters count, and with ``rng`` those of a new run.
        """
        new_run = np.zeros(len(elapsed)) if new_run is None else new_run
        # Such steps add nothing that the record's own do, and all lie in one run.
        own = {
            name: np.zeros((len(elapsed), *declared.values.shape[1:]), declared.values.dtype)
            for name, declared in self.model.inputs.items()
            if declared.along == "step"
        }
        own |= {"elapsed": elapsed, "new_run": new_run, "fresh": self.model.fresh(new_run)}
        own |= self.model.gradual_at(times)
        values = self.model.global_values(self.values)
        if rng is not None:
            values |= self.draw_new_run(rng)
        return Equations(self.model, values, self.x0)._steps(ChainMap(own, self.model.arrays), begins=False)

    def steps_until(self, elapsed: FloatArray, times: FloatArray) -> Steps:
        """``steps_over``, within the record."""
        return self.steps_over(elapsed, times=times)

    def draw_new_run(self, rng: np.random.Generator) -> dict[str, FloatArray]:
        """Return many draws of a new run's own parameters, from their prior, shaped (draw, 1)."""
        return self.draw_new_runs(self.model.by_calibration, 1, rng)

    def draw_new_runs(self, names: list[str], count: int, rng: np.random.Generator) -> dict[str, FloatArray]:
        """Return some of those for several runs, shaped (draw, run)."""
        drawn = {}
        for name in names:
            draw_new = self.model.parameters[name].draw_new
            assert draw_new is not None
            drawn[name] = draw_new(self.values, rng, count)
        return drawn

    def _steps(self, arrays: Mapping[str, ArrayOrTensor], begins: bool) -> Steps:
        model = self.model
        owner = arrays.get("step_owner")

        def variance_then(x: ArrayOrTensor, stated_var: ArrayOrTensor | None) -> ArrayOrTensor:
            return self._variance(self._points(x, stated_var, owner, arrays))

        lookup = model.parameters, self.values, model.all_inputs, arrays, owner
        return Steps(*lookup, begins, lambda: self.ordinary_variance, variance_then)

    def dynamics(self, steps: Steps) -> Dynamics:
        blocks = self.model.blocks
        vague = concatenate([steps[block.fixed_variance_name] for block in blocks], axis=-2)
        transitions = Entries.joined([entries for block in blocks for entries in block.transitions(steps)])
        covariances = Entries.joined([entries for block in blocks for entries in block.covariances(steps)])
        return Dynamics(self._drift(steps), vague, steps.arrays["fresh"], *transitions, *covariances)

    def _drift(self, steps: Steps) -> ArrayOrTensor:
        variances = []
        for block in self.model.blocks:
            variance = block.zeros(steps) + block.variance(steps)
            for component in self.model.components if block.is_curve else ():
                change = component.sudden_change(steps)
                if change is not None:
                    variance = variance + change * block.movable(steps)
            variances.append(variance)
        return concatenate(variances, axis=-2)

    def fastest_rate(self) -> FloatArray:
        """Return, for each of many draws, the largest variance that a walking state gains in a unit of time."""
        steps = self.steps_over(np.ones(1))
        rates = [block.zeros(steps) + block.rate_of_walk(steps) for block in self.model.blocks]
        return np.atleast_1d(concatenate(rates, axis=-2).max(axis=(-2, -1)))

    # Arrays in full, for code that indexes them.

    def one_system(self) -> LinearSystem:
        """``system`` for one draw, with a noise for each reading."""
        system = self.system()
        return system._replace(noise=system.noise * np.ones(len(system.y)))

    def for_each_reading(self, variance: FloatArray) -> FloatArray:
        """Return a variance with an entry for each of the record's readings, if it had one for them all."""
        return np.broadcast_to(variance, (*variance.shape[:-1], len(self.model.y)))


def system_of_draw(systems: LinearSystem, draw: int) -> LinearSystem:
    """Return one of many draws' systems, with a noise for each reading. A shared array has no axis of draws."""

    arrays = zip(systems, AXES, strict=True)
    system = LinearSystem(*(array[draw] if np.ndim(array) > axes else array for array, axes in arrays))
    return system._replace(noise=system.noise * np.ones(len(system.step)))
