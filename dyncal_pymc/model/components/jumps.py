"""Jumps: the curve may step in any gap between two runs, as when someone adjusts, zeroes or services the instrument.

    jump of a part in a gap ~ N(0, (size · the part's share · unit)²)
    size                    ~ LogNormal(−9, 4.5)        one for each gap; it is 0.005 · jump_scale

The unit is the usual change from one run to the next, or the noise if the first record did not show that. So one gap in
forty has a jump above the usual change, and that may be of any size. A bad day is a jump and its return.
Where the standards show one plainly, the sizes of those two are about what is seen.

A laboratory that calibrates twice within minutes has usually adjusted the instrument in between: "as found", and then
"as left". That takes away the smooth drift so far. Any jump beside it has a median of a twentieth of the unit.

No reading says when in its gap a jump came, so ``WalkingStates`` draws that time. For a known time, see ``breaks.py``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import ArrayOrTensor, BoolArray, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Component, Contribution, end_standards
from dyncal_pymc.model.components.base.evidence import PosteriorView
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.lookups import ADJUSTMENT, Steps
from dyncal_pymc.model.parameters import Given, Input, Parameter, Values
from dyncal_pymc.model.record.pilot import FAR
from dyncal_pymc.model.record.runs import extents
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.polynomials import powers

# The size of a jump whose ``jump_scale`` is one.
JUMP_SHARE = 0.005
# The mean and sd of the logarithm of a jump's size in an ordinary gap, and its sd beside a bad day.
USUAL = (-9.0, 4.5)
BAD_DAY_SD = 1.5
# Chains start at the first size if the unit is the noise, and at most at the second.
NOISY_START = 30.0
MOST_START = 1e4
# The mean, sd and start in an adjustment, and in a gap that is to have no jump.
ADJUSTED = (-3.0, 3.0, 0.3)
NO_JUMP = (USUAL[0], 1.0, np.exp(USUAL[0]))
# Standardised. It frees the whole curve, and far more would cancel the filter's digits.
MOST_VARIANCE = 25.0
# An adjustment takes under so many time units, and for dates under so many seconds too.
LONGEST_IN_UNITS = 0.05
LONGEST_IN_SECONDS = 3600.0


def _prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    mu = given.data("jump_log_size") - np.log(JUMP_SHARE)
    return pm.LogNormal(name, mu, given.data("jump_log_sd"), dims="gap", initval=given.start_from("first_jump_scale"))


def _draw_small(values: Values, rng: np.random.Generator, count: int) -> FloatArray:
    """Draw from the prior, but only small jumps. A chart must see a larger one, and an update then samples again."""
    return np.minimum(rng.lognormal(*USUAL, (len(values["noise_var"]), count)), 0.3) / JUMP_SHARE


def _gaps(record: StandardisedRecord) -> FloatArray:
    """Return the first and last time of each gap between runs, shaped (gap, 2)."""
    starts, ends = extents(record.series.time, record.standards.run.to_numpy())
    gaps = np.column_stack([np.maximum.accumulate(ends)[:-1], starts[1:]])
    return gaps[gaps[:, 1] > gaps[:, 0]]


def _is_adjustment(record: StandardisedRecord) -> BoolArray:
    """Return the gaps that are very short, and are followed by a run that fixes the whole curve."""
    gaps = _gaps(record)
    longest = LONGEST_IN_SECONDS / record.prior_constants.time_unit if record.data.dated else np.inf
    levels = record.standards.groupby("run").x.transform("nunique").to_numpy()
    is_whole = levels[np.searchsorted(record.series.time, gaps[:, 1])] >= record.curve.levels_needed
    return np.asarray(is_whole & (gaps[:, 1] - gaps[:, 0] < min(LONGEST_IN_UNITS, longest)))


def _seen_changes(record: StandardisedRecord) -> tuple[FloatArray, FloatArray]:
    """Return each gap's change in units at the runs' strongest sound readings, and the share of a jump those feel."""
    constants, series = record.prior_constants, record.series
    heights = np.abs(record.heights) / constants.top
    is_sound = ~record.standards.index.isin(record.pilot_outliers.index)
    strongest = pd.Series(np.where(is_sound, heights, -1)).groupby(record.standards.run.to_numpy()).transform("idxmax")
    following = np.searchsorted(series.time, _gaps(record)[:, 1])
    before, after = strongest.to_numpy()[[following - 1, following]]
    residuals = record.pilot.residuals(series.x, series.y)
    changes = (residuals[after] - residuals[before]) * (is_sound[before] & is_sound[after]) / constants.usual_change
    return changes, np.hypot(constants.jump_shares[0], heights[after])


def _around_bad_days(changes: FloatArray) -> BoolArray:
    """Return the gaps on either side of a run that moves far and then comes back."""
    lesser = np.minimum(np.abs(changes[:-1]), np.abs(changes[1:]))
    returns = (lesser > FAR) & (np.abs(changes[:-1] + changes[1:]) < lesser)
    return np.isin(np.arange(len(changes)), np.flatnonzero(returns)[:, None] + [0, 1])


def _prior_table(record: StandardisedRecord) -> FloatArray:
    """Return a row for each gap: the mean and sd of its log size, and the size at which chains start.

    A chain that has set a run's readings aside, or has put a jump in the wrong gap, seldom mends that. So each gap
    starts free for the change that is seen across it. Where a blunder and a bad day would explain that alike, chains
    would stick at either, so the prior chooses one, and ``doubtful_runs.py`` flags what hangs on it.
    """
    table = np.tile([*USUAL, NOISY_START], (len(_gaps(record)), 1))
    if record.prior_constants.usual_change:
        changes, felt = _seen_changes(record)
        sizes = np.abs(changes) / felt
        table[:, 2] = np.clip(3 * sizes, 1, MOST_START).astype(np.float32)
        is_bad_day = _around_bad_days(changes)
        table[is_bad_day, 0] = np.log(sizes[is_bad_day].astype(np.float32))
        table[is_bad_day, 1] = BAD_DAY_SD
    table[_is_adjustment(record)] = ADJUSTED
    run = record.standards.run
    is_lone_spike = run.index.isin(record.pilot_outliers.index) & ~run.duplicated(keep=False)
    table[np.isin(_gaps(record)[:, 1], record.series.time[is_lone_spike])] = NO_JUMP
    return table


def _unit_variance(steps: Steps) -> ArrayOrTensor:
    """The noise is the last resort, because gaps with no jump would then count as evidence that it is small."""
    return steps["jump_unit_var"] + (steps["jump_unit_var"] <= 0) * _strongest_variance(steps)


def _strongest_variance(steps: Steps) -> ArrayOrTensor:
    return steps.variance_at("strongest_x", "strongest_stated_var")


@dataclass(frozen=True)
class Jumps(Component):
    """``by_part`` says that the curve's states are its parts, which then have shares of a jump that differ."""

    by_part: bool = field(default=True, repr=False)
    changes_suddenly = True
    table_name = "jumps"

    def parameters(self) -> list[Parameter]:
        scale = Parameter(
            "jump_scale",
            _prior,
            dim="gap",
            sharing="own",
            source="drift",
            is_global=False,
            draw_new=_draw_small,
            is_fault=True,
        )
        return [scale]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        log_size, log_sd, start = np.concatenate([_prior_table(record) for record in scales.instruments]).T
        return {"jump_log_size": log_size, "jump_log_sd": log_sd, "first_jump_scale": start / JUMP_SHARE}

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        gaps = _gaps(record)
        if not len(gaps):
            return Contribution(has_parameters=False)
        gap = np.minimum(np.searchsorted(gaps[:, 1], grid.times), len(gaps) - 1)
        starts, ends = gaps[gap].T
        # An unknown that belongs to a run has that run's curve.
        changes_run = (np.diff(grid.runs, prepend=-1) != 0) | (record.runs is None)
        exposure = grid.elapsed * ((grid.times > starts) & (grid.times <= ends) & changes_run)
        total = np.bincount(gap, exposure)[gap]
        shares = record.prior_constants.jump_shares if self.by_part else ()
        inputs = {
            "gap_of_step": Input(gap, ("step",), indexes="gap"),
            "share_of_gap": Input(exposure / np.where(total > 0, total, 1), ("step",)),
            "jump_unit_var": Input(np.array(record.prior_constants.usual_change**2), y_power=2),
            "most_jump_var": Input(np.array(MOST_VARIANCE), y_power=2),
            "jump_shares": Input(np.array(shares or [1.0] * record.curve.free_terms), ("curve",)),
        }
        is_adjusted = _is_adjustment(record)[gap] & (grid.times == ends) & (exposure > 0)
        if shares and is_adjusted.any():
            inputs[ADJUSTMENT] = Input(is_adjusted.astype(float), ("step",))
        return Contribution(
            inputs=inputs | end_standards(record),
            coords={"gap": record.times[np.searchsorted(record.series.times, gaps[:, 1])]},
        )

    def sudden_change(self, steps: Steps) -> ArrayOrTensor | None:
        if "jump_scale" not in steps:
            return None
        size = JUMP_SHARE * steps["jump_scale"][..., steps["gap_of_step"]]
        variance = size**2 * _unit_variance(steps)
        bounded = variance / (1 + variance / steps["most_jump_var"])
        return bounded * steps["share_of_gap"] * steps["jump_shares"] ** 2

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        return "" if ("gap_of_step" in before) == ("gap_of_step" in after) else "a second run may follow a jump"

    def table(self, posterior: PosteriorView) -> pd.DataFrame:
        """Return a row for each gap: the runs around it, the chance of a jump, and the change at the top level."""
        record = posterior.record
        gaps = _gaps(record)
        ends = np.searchsorted(record.series.times, gaps)
        top_responses = posterior.mean_responses(powers(record.series.x, record.curve.terms)[record.heights.argmax()])
        columns = {
            "after": record.times[ends[:, 0]],
            "before": record.times[ends[:, 1]],
            "probability": _probabilities(posterior, gaps[:, 1] - gaps[:, 0]).round(4),
            "change": top_responses[ends[:, 1]] - top_responses[ends[:, 0]],
        }
        return pd.DataFrame(columns)


def _probabilities(posterior: PosteriorView, lengths: FloatArray) -> FloatArray:
    """A gap holds a jump if that is larger than the noise, the usual change, and the walk over the gap."""
    if not len(lengths):
        return np.empty(0)
    steps = posterior.steps
    noise = _strongest_variance(steps).mean(axis=-1)
    unit = _unit_variance(steps).mean(axis=-1)
    drift = posterior.fastest_rate[:, None] * lengths
    jump = (JUMP_SHARE * steps["jump_scale"]) ** 2 * unit
    return np.mean(jump > np.maximum(np.maximum(noise, unit), drift), axis=0)
