"""Run effects with heavy tails: now and then a whole run is far off, as on a day with a bad lamp.

    effect[r]      ~ N(0, run_sd² + run_excess[r]² · (run_sd² + a reading's variance))
    run_excess     ~ HalfCauchy(0.03)        one for each run
    run_weight     = 1 / (1 + run_excess²)

This is a horseshoe prior. Most runs are ordinary, one in fifty has an excess over one, and a few may be off by any
amount. Student's t would not serve: tails heavy enough for a fault of hundreds of sds would widen every ordinary run.

The reading is the weakest standard's for the offset, and the strongest's for any other part. Without it, a part whose
``run_sd`` had faded could have no bad day, and chains would stick at one explanation of such a day or the other.

If only readings had heavy tails, a bad run's standards would be taken for so many typing errors, and its unknowns would
be read on the usual curve. It is one surprise and not several, so here it moves the curve.

Two kinds of run are always ordinary, because chains would stick at a curve that was moved to meet one blunder. One is a
run of a single standard, where nothing could tell the run's fault from the reading's. The other has an outlier,
which the rest of the run does not follow.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Contribution, end_standards
from dyncal_pymc.model.components.run_effects import EffectStates, RunEffects
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Given, Input, Parameter, Values
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

EXCESS = "run_excess"
USUAL_EXCESS = 0.03

# A chain that has once set a run's readings aside seldom takes them back. So chains start with every run free to move,
# and set aside only the readings that no move explains.
START = 30.0


def _weight(excess: ArrayOrTensor) -> ArrayOrTensor:
    return 1 / (1 + excess**2)


def _weight_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    excess = pm.HalfCauchy(EXCESS, USUAL_EXCESS, dims="calibration", initval=given.start_at(START, "calibration"))
    return pm.Deterministic(name, _weight(excess), dims="calibration")


def _new_weights(shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
    return _weight(USUAL_EXCESS * rng.standard_cauchy(shape))


def _draw_new(values: Values, rng: np.random.Generator, count: int) -> FloatArray:
    return _new_weights((len(values["noise_var"]), count), rng)


@dataclass(frozen=True)
class RunOutliers(RunEffects):
    def parameters(self) -> list[Parameter]:
        weight = Parameter(
            "run_weight",
            _weight_prior,
            dim="calibration",
            sharing="own",
            is_global=False,
            draw_new=_draw_new,
            is_fault=True,
            replaceable=False,
            auxiliary_vars=(EXCESS,),
            is_weight=True,
        )
        return [*super().parameters(), weight]

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        effects = _HeavyEffectStates(name="effect", scope="run", basis=record.basis_of(record.drifting_parts))
        of_standards = grid.readings.run[grid.readings.is_standard]
        counts = np.bincount(of_standards, minlength=grid.runs.max() + 1)
        with_an_outlier = record.standards.run[record.pilot_outliers.index]
        is_ordinary = (counts[grid.runs] == 1) | np.isin(grid.runs, with_an_outlier)
        inputs = {
            "new_ordinary_run": Input(grid.new_run * is_ordinary, ("step",)),
            "runs_may_be_rare": Input(np.array(1.0), source="drift"),
            "is_offset": Input(np.array([float(part == "offset") for part in record.drifting_parts]), ("part",)),
        }

        return Contribution([effects], inputs | end_standards(record))

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        earlier = before["new_ordinary_run"]
        is_same = np.array_equal(earlier, after["new_ordinary_run"][: len(earlier)])
        return "" if is_same else "the new rows change which earlier runs may be outliers"


@dataclass(frozen=True, eq=False, kw_only=True)
class _HeavyEffectStates(EffectStates):
    def _with_excess(self, steps: Steps, weight: ArrayOrTensor, may_be_rare: ArrayOrTensor) -> ArrayOrTensor:
        """Return the variance of each part's effect, in runs of these weights."""
        ordinary = self.usual_sd(steps) ** 2
        weakest, strongest = (steps.variance_at(f"{end}_x", f"{end}_stated_var") for end in ("weakest", "strongest"))
        of_reading = steps["is_offset"] * weakest + (1 - steps["is_offset"]) * strongest
        return ordinary + may_be_rare * steps["runs_may_be_rare"] * (1 / weight - 1) * (ordinary + of_reading)

    def variance(self, steps: Steps) -> ArrayOrTensor:
        if "run_weight" not in steps:
            return super().variance(steps)
        weight = steps["run_weight"][..., steps.arrays["calibration"]][..., None, :]
        return steps["new_run"] * self._with_excess(steps, weight, 1 - steps["new_ordinary_run"])

    def draw_new(self, steps: Steps, shape: tuple[int, int, int], rng: np.random.Generator) -> FloatArray:
        draws, runs, _ = shape
        variance = self._with_excess(steps, _new_weights((draws, 1, runs), rng), 1.0)
        return np.sqrt(variance).swapaxes(-1, -2) * rng.standard_normal(shape)
