"""Run effects with heavy tails: now and then a whole run is far off, as on a day with a bad lamp.

    effect[r]      ~ N(0, run_sd² / run_weight[r])
    1 / run_weight = 1 + exp(10 · (run_rarity − 2))
    run_rarity     ~ N(0, 1)        one for each run

So most runs are ordinary, and about one in fifty is not, by a factor that may be anything. Student's t would not serve:
tails heavy enough for a fault of hundreds of sds would widen every ordinary run too.

If only readings had heavy tails, a bad run's standards would be taken for so many typing errors, and its unknowns would
be read on the usual curve. It is one surprise and not several, so here it moves the curve.

Two kinds of run are always ordinary, because chains would stick at a curve that was moved to meet one blunder. One is a
run of a single standard, where nothing could tell the run's fault from the reading's. The other has a stray reading,
which the rest of the run does not follow.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Contribution
from dyncal_pymc.model.components.run_effects import EffectStates, RunEffects
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Given, Input, Parameter, RunWeights, Values
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.strays import strays
from dyncal_pymc.model.record.time_grid import TimeGrid

RARITY = "run_rarity"
RARE = 2.0
STEEPNESS = 10.0
# A chain that has once set a run's readings aside seldom takes them back. So chains start with every run free to move,
# and set aside only the readings that no move explains.
START = 3.2


def _law() -> RunWeights:
    return RunWeights("effect", "new_ordinary_run", threshold=RARE, steepness=STEEPNESS, first=START)


def _weight(rarity: ArrayOrTensor) -> ArrayOrTensor:
    return 1 / _law().factor(rarity)


def _weight_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    rarity = pm.Normal(RARITY, dims="calibration", initval=given.start_at(START, "calibration"))
    return pm.Deterministic(name, _weight(rarity), dims="calibration")


def _draw_new(values: Values, rng: np.random.Generator, count: int) -> FloatArray:
    return _weight(rng.standard_normal((len(values["noise_var"]), count)))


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
            is_fault=True,
            replaceable=False,
            workings=(RARITY,),
            weights=_law(),
        )
        return [*super().parameters(), weight]

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        effects = _HeavyEffectStates(name="effect", scope="run", basis=record.basis_of(record.drifting_parts))
        of_standards = grid.readings.run[grid.readings.is_standard]
        counts = np.bincount(of_standards, minlength=grid.runs.max() + 1)
        with_a_stray = record.standards.run[strays(record).index]
        is_ordinary = (counts[grid.runs] == 1) | np.isin(grid.runs, with_a_stray)
        return Contribution([effects], {"new_ordinary_run": Input(grid.new_run * is_ordinary, ("step",))})

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        earlier = before["new_ordinary_run"]
        is_same = np.array_equal(earlier, after["new_ordinary_run"][: len(earlier)])
        return "" if is_same else "the new rows change which earlier runs may be outliers"


@dataclass(frozen=True, eq=False, kw_only=True)
class _HeavyEffectStates(EffectStates):
    def variance(self, steps: Steps) -> ArrayOrTensor:
        if "run_weight" not in steps:
            return super().variance(steps)
        excess = 1 / steps["run_weight"][..., steps["calibration"]] - 1
        return super().variance(steps) * (1 + excess * (1 - steps["new_ordinary_run"]))

    def draw_new(self, steps: Steps, shape: tuple[int, int, int], rng: np.random.Generator) -> FloatArray:
        draws, runs, _ = shape
        return super().draw_new(steps, shape, rng) / np.sqrt(_weight(rng.standard_normal((draws, runs, 1))))
