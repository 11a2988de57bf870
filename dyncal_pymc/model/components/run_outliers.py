"""Run effects with heavy tails: now and then a whole run is far off, as on a day with a bad lamp.

    effect[r]  ~ N(0, run_sd² / run_weight[r])
    run_weight ~ Gamma(noise_df / 2, noise_df / 2)        one for each run

If only readings had heavy tails, such a run's standards would be taken for so many typing errors, and its unknowns
would be read on the usual curve. It is one surprise and not several, so here it moves the curve.
"""

from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Contribution
from dyncal_pymc.model.components.base.student_priors import DF, weights
from dyncal_pymc.model.components.run_effects import EffectStates, RunEffects
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Given, Parameter, Values
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid


def _weight_prior(name: str, given: Given) -> Tensor:
    return weights(name, given[DF], "calibration")


def _draw_weights(df: FloatArray, rng: np.random.Generator, count: int) -> FloatArray:
    half = df.reshape(-1, 1) / 2
    return np.maximum(rng.standard_gamma(half, (len(half), count)) / half, 1e-12)


def _draw_new(values: Values, rng: np.random.Generator, count: int) -> FloatArray:
    return _draw_weights(values[DF], rng, count)


@dataclass(frozen=True)
class RunOutliers(RunEffects):
    def parameters(self) -> list[Parameter]:
        weight = Parameter(
            "run_weight",
            _weight_prior,
            dim="calibration",
            sharing="own",
            lasting=False,
            draw_new=_draw_new,
            replaceable=False,
        )
        return [*super().parameters(), weight]

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        return Contribution(states=[_HeavyEffectStates(name="effect", scope="run", basis=record.prior_constants.parts)])


@dataclass(frozen=True, eq=False, kw_only=True)
class _HeavyEffectStates(EffectStates):
    def variance(self, steps: Steps) -> ArrayOrTensor:
        if "run_weight" not in steps:
            return super().variance(steps)
        return super().variance(steps) / steps["run_weight"][..., steps["calibration"]]

    def draw_new(self, steps: Steps, shape: tuple[int, int, int], rng: np.random.Generator) -> FloatArray:
        _, runs, _ = shape
        return super().draw_new(steps, shape, rng) / np.sqrt(_draw_weights(steps[DF], rng, runs))[..., None]
