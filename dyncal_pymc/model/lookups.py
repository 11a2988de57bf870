"""``Points`` and ``Steps``: where a component's equations find their parameters and inputs.

An equation such as ``points["noise_var"] + (points["noise_growth"] * points.signal) ** 2`` is written as if for one
number. The lookups shape each term so that it also holds for many points, many draws and several instruments, as
arrays or as tensors.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, horner, spread_over
from dyncal_pymc.model.parameters import Input, Parameter, Values

# The input that holds the gain over its usual size, if noise and drift scale with it.
GAIN = "relative_gain"
# The input that is 1 at a step where the instrument was adjusted, if there is any.
ADJUSTMENT = "adjustment"


class ShapeChange(NamedTuple):
    """How a logistic differs from the typical one: the natural logarithms of two ratios."""

    log_midpoint: ArrayOrTensor
    log_slope: ArrayOrTensor


SAME_SHAPE = ShapeChange(0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Lookup:
    """Parameters and inputs by name, each with an axis that meets the places at which an equation is wanted.

    ``arrays`` holds the inputs' values, or tensors that stand for them. ``owner`` is each place's instrument, if there
    are several.
    """

    parameters: Mapping[str, Parameter]
    values: Values
    inputs: Mapping[str, Input]
    arrays: Mapping[str, ArrayOrTensor]
    owner: ArrayOrTensor | None

    def __contains__(self, name: str) -> bool:
        """Return whether there is such an input, or such a parameter that is switched on."""
        return name in self.values or name in self.inputs

    def __getitem__(self, name: str) -> ArrayOrTensor:
        if name in self.parameters:
            return self._parameter(self.parameters[name])
        return self._input(name)

    def get(self, name: str, default: float) -> ArrayOrTensor:
        if name not in self:
            return default
        return self[name]

    def _parameter(self, parameter: Parameter) -> ArrayOrTensor:
        value = self.values[parameter.name]
        if not parameter.is_global:
            return value
        owner = None if parameter.sharing == "common" else self.owner
        if parameter.dim is None:
            return self._single(value[..., owner])
        return self._several(value[..., owner, :])

    def _input(self, name: str) -> ArrayOrTensor:
        declared = self.inputs[name]
        if declared.along is None:
            array = self.arrays[name][self.owner]
            other_dims = declared.dims
        else:
            array = self.arrays[name]
            other_dims = declared.dims[1:]
        return self._several(array) if other_dims else self._single(array)

    def _single(self, value: ArrayOrTensor) -> ArrayOrTensor:
        """Shape what has one number at each place."""
        return value

    def _several(self, value: ArrayOrTensor) -> ArrayOrTensor:
        """Shape what has a row of numbers at each place."""
        return value


@dataclass(frozen=True, eq=False)
class Points(Lookup):
    """Readings at the standardised values ``x``, taken or imagined. Terms are shaped (..., point).

    ``stated_var`` is the variance that the user gave for each, with 0 for none; or None if there are none at all.
    ``shape_change`` is that of each one's run. It moves the curve, and not the noise, which follows the typical curve.
    ``rough_x`` sets the noise if some of ``x`` are sampled, so that a reading's scatter cannot pull its value.
    """

    x: ArrayOrTensor
    stated_var: ArrayOrTensor | None
    terms: int
    curve_argument: Callable[[ArrayOrTensor, Lookup, ShapeChange], ArrayOrTensor]
    signal_argument: Callable[[ArrayOrTensor, Lookup], ArrayOrTensor]
    shape_change: ShapeChange = SAME_SHAPE
    rough_x: ArrayOrTensor | None = None

    @cached_property
    def signal(self) -> ArrayOrTensor:
        """The typical response above its lowest, at the gain of the time if that is followed."""
        coefficients = self["signal"]
        argument = self.signal_argument(self.x if self.rough_x is None else self.rough_x, self)
        typical = horner(argument, [coefficients[..., power] for power in range(self.terms)])
        return typical * self[GAIN] if GAIN in self else typical

    @cached_property
    def curve_rows(self) -> ArrayOrTensor:
        """The rows that turn a state into the curve's height, shaped (..., point, state)."""
        basis = self["basis"]
        argument = self.curve_argument(self.x, self, self.shape_change)
        return horner(argument[..., None], [basis[..., power, :] for power in range(self.terms)])


@dataclass(frozen=True, eq=False)
class Steps(Lookup):
    """The filter's steps. Terms are shaped (..., state, step), where the states are those of one block.

    ``begins`` says whether the record's first step is among them. ``variance`` gives that of an ordinary reading, at
    the record's readings. ``variance_then`` gives it at each step, for a value and a stated variance.
    """

    begins: bool
    variance: Callable[[], ArrayOrTensor]
    variance_then: Callable[[ArrayOrTensor, ArrayOrTensor | None], ArrayOrTensor]

    def _single(self, value: ArrayOrTensor) -> ArrayOrTensor:
        return value[..., None, :]

    def _several(self, value: ArrayOrTensor) -> ArrayOrTensor:
        return value.swapaxes(-1, -2)

    def as_a_record(self) -> "Steps":
        """Return these steps with the first of them as a record's first."""
        is_first = np.arange(len(self.arrays["elapsed"])) == 0
        return replace(self, arrays={**self.arrays, "is_first": is_first.astype(float)}, begins=True)

    def variance_at(self, x: str, stated_var: str) -> ArrayOrTensor:
        """Return the variance that an ordinary reading would have at each step, given the inputs of these names."""
        stated = self.arrays[stated_var][self.owner] if "stated_var" in self else None
        return self._single(self.variance_then(self.arrays[x][self.owner], stated))

    def part_sd(self, name: str) -> ArrayOrTensor:
        """Return a parameter with an sd for each part, at the gain of the time if that is followed."""
        if GAIN not in self:
            return self[name]
        follows_gain = self[f"{self.parameters[name].dim}_follows_gain"]
        return self[name] * (1 + follows_gain * (self[GAIN] - 1))

    @cached_property
    def elapsed(self) -> ArrayOrTensor:
        """The time since the step before, in the spec's time units. It is 1 at the record's first step."""
        return self["elapsed"]

    @cached_property
    def is_first(self) -> ArrayOrTensor:
        """1 at the record's first step, and else 0."""
        return self["is_first"]

    @cached_property
    def reading_variance(self) -> ArrayOrTensor:
        """The ordinary variance of each of the record's readings, shaped (..., reading)."""
        return spread_over(self.variance(), self.arrays["x"])
