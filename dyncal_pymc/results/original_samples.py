"""From what the instrument read to what the lab reports.

An estimate gives the value of each *portion* that was read, which is a row of ``data.unknowns``. A result is for the
original sample, which is a row of ``data.samples``. Without dilutions they are the same.

A portion's value times its dilution is one estimate of the sample. Those that lie within the standards' range are
averaged, each weighted by its precision, on the model's own axis. The mean is taken draw by draw, so an error of the
curve that they share does not shrink. If none is within the range, the nearest to it gives the result alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.internal_standard import failed_internal_standard
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.flags import DISAGREEMENT
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.results.display import NUMBERS
from dyncal_pymc.results.draws import chi_square, disagree, reported_quantiles, robust_covariance, summarise
from dyncal_pymc.results.flagging import with_flag
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.static_estimate import StaticEstimate

# The probability of the intervals by which portions are judged.
USUAL_PROB = 0.95
# A portion with one of these flags gives way to any that has none of them.
LAST_RESORT = "uncalibrated|dead_run|internal_standard"
OUT_OF_RANGE = "extrapolated|near_vertex|near_asymptote|ambiguous|no_interval|unbounded"
# A portion that is left out contradicts the result if they are so many sds apart.
FAR_SDS = float(-special.ndtri(DISAGREEMENT / 2))


class _Blend(NamedTuple):
    """How several portions make one result: their rows, their weights, and whether they are too far apart."""

    portions: IntArray
    weights: FloatArray
    disagree: bool


def _precision_weights(covariance: FloatArray) -> FloatArray:
    precision = 1 / np.maximum(np.diag(covariance), np.finfo(float).tiny ** 0.5)
    return np.asarray(precision / precision.sum())


@dataclass(frozen=True, eq=False)
class OriginalSamples:
    """The results of one instrument. ``data`` is the record that the ``estimate`` was made from."""

    estimate: Posterior | StaticEstimate
    data: Data

    # The portions.

    def portion_table(self, prob: float) -> pd.DataFrame:
        """``estimate.table``, with a flag where a reading's internal standard has failed."""
        return self._usual_portion_table if prob == USUAL_PROB else self._portion_table(prob)

    @cached_property
    def _usual_portion_table(self) -> pd.DataFrame:
        """Sorting the draws is slow, and this one serves both to judge the portions and to report them."""
        return self._portion_table(USUAL_PROB)

    def _portion_table(self, prob: float) -> pd.DataFrame:
        table = self.estimate.table(prob)
        if "internal_standard" not in self.data.table:
            return table
        readings = self.data.unknown_readings
        failed_rows = self.data.table.index[failed_internal_standard(self.data.table)]
        has_failed = table.index.isin(readings.unknown[readings.index.isin(failed_rows)])
        return table.assign(flag=with_flag(table.flag, has_failed, "internal_standard"))

    @cached_property
    def _portions(self) -> pd.DataFrame:
        """What decides which portions are used. It does not depend on the probability that the user asks for."""
        return self._usual_portion_table.assign(of_sample=self.data.sample_numbers, dilution=self._dilutions)

    @cached_property
    def _dilutions(self) -> FloatArray:
        unknowns = self.data.unknowns
        return unknowns.dilution.to_numpy() if self.data.is_diluted else np.ones(len(unknowns))

    @property
    def _scale(self) -> Scale:
        estimate = self.estimate
        return estimate.problem.units.x if isinstance(estimate, Posterior) else estimate.units.x

    @cached_property
    def _range(self) -> tuple[float, float]:
        standards = self.estimate.used_standards
        x = standards.x[~self.data.is_monitor(standards.index)]
        return float(x.min()), float(x.max())

    def _past_a_hook(self) -> pd.Series:
        """Return the portions that are stronger than one which may be hooked. They are too, however low they read."""
        portions = self._portions
        spec = self.estimate.problem.spec if isinstance(self.estimate, Posterior) else self.estimate.spec
        may_be_hooked = portions.flag.str.contains("ambiguous") & spec.family.levels_off
        weakest = portions.dilution.where(may_be_hooked).groupby(portions.of_sample).transform("max")
        return portions.dilution < weakest

    @cached_property
    def is_used(self) -> BoolArray:
        """Which portions the results rest on. Every sample has at least one."""
        if len(self.data.samples) == len(self.data.unknowns):
            return np.ones(len(self.data.unknowns), dtype=bool)
        portions = self._portions
        is_last_resort = portions.flag.str.contains(LAST_RESORT)
        is_sound = portions.estimate.notna() & ~is_last_resort & ~portions.flag.str.contains(OUT_OF_RANGE)
        is_past_hook = self._past_a_hook()
        is_sound &= ~is_past_hook

        low, high = self._range
        beyond = np.maximum(portions.estimate - high, low - portions.estimate).clip(lower=0)
        # Of portions that are all at the ceiling, the most diluted says most; and at the floor, the least.
        says_less = np.where(np.isinf(portions.upper), -portions.dilution, portions.dilution)
        ranked = portions.assign(is_last_resort=is_last_resort, has_no_limit=portions.lower.isna(), beyond=beyond)
        ranked = ranked.assign(is_past_hook=is_past_hook, says_less=says_less).sort_values(
            ["has_no_limit", "is_last_resort", "is_past_hook", "beyond", "says_less"]
        )
        is_best = portions.index.isin(ranked.drop_duplicates("of_sample").index)
        return np.asarray(is_sound | (is_best & ~is_sound.groupby(portions.of_sample).transform("any")))

    @cached_property
    def first_used(self) -> IntArray:
        """For each sample, the first portion that its result rests on."""
        used = np.flatnonzero(self.is_used)
        _, first = np.unique(self.data.sample_numbers[used], return_index=True)
        return used[first]

    # Several portions as one.

    @cached_property
    def _columns(self) -> IntArray:
        """Each portion's column among a posterior's draws, or −1."""
        assert isinstance(self.estimate, Posterior)
        return np.asarray(pd.Index(self.estimate.problem.rows).get_indexer(self.data.unknowns.index))

    def _draws_on_axis(self, portions: IntArray) -> FloatArray:
        """These portions' draws of the original sample, on the model's axis and shaped (draw, portion)."""
        assert isinstance(self.estimate, Posterior)
        values = self._scale.outward(self.estimate.x0[:, self._columns[portions]])
        return np.asarray(self._scale.inward(values * self._dilutions[portions]))

    def _estimates_on_axis(self, portions: IntArray) -> tuple[FloatArray, FloatArray]:
        """For least squares: these portions' estimates of the original sample on the axis, and their covariance."""
        assert isinstance(self.estimate, StaticEstimate)
        dilutions = self._dilutions[portions]
        centres = self._scale.inward(self._portions.estimate.to_numpy()[portions] * dilutions)
        stretch = np.ones(len(portions)) if self._scale.log else dilutions
        return centres, self.estimate.covariance(portions) * np.outer(stretch, stretch)

    def _blend(self, portions: IntArray) -> _Blend:
        if isinstance(self.estimate, Posterior):
            draws = self._draws_on_axis(portions)
            covariance = robust_covariance(draws)
            return _Blend(portions, _precision_weights(covariance), disagree(draws, covariance))
        centres, covariance = self._estimates_on_axis(portions)
        differences = len(portions) - 1
        ratio = chi_square(centres, covariance) / differences
        p_value = special.fdtrc(differences, self.estimate.freedom[portions].min(), ratio)
        return _Blend(portions, _precision_weights(covariance), bool(p_value < DISAGREEMENT))

    @cached_property
    def _blends(self) -> dict[int, _Blend]:
        """By sample, for those that rest on several portions."""
        used = pd.Series(np.flatnonzero(self.is_used))
        of_sample = pd.Series(self.data.sample_numbers[used])
        several = of_sample.duplicated(keep=False)
        return {int(row): self._blend(own.to_numpy()) for row, own in used[several].groupby(of_sample[several])}

    def _blended_numbers(self, blend: _Blend, prob: float) -> list[float]:
        """Return the ``NUMBERS`` of a sample that rests on several portions."""
        scale = self._scale
        if isinstance(self.estimate, Posterior):
            means = self._draws_on_axis(blend.portions) @ blend.weights
            quantiles, [sd] = summarise(means[:, None], reported_quantiles(prob), scale.outward)
            estimate, lower, upper = quantiles[:, 0]
            return [estimate, sd, lower, upper]
        centres, covariance = self._estimates_on_axis(blend.portions)
        centre = centres @ blend.weights
        sd = np.sqrt(blend.weights @ covariance @ blend.weights)
        margin = sd * self.estimate.critical_values(prob)[blend.portions].max()
        estimate, lower, upper = scale.outward(np.array([centre, centre - margin, centre + margin]))
        return [estimate, sd * scale.stretch(estimate), lower, upper]

    # The samples.

    def draws(self, sample: int) -> FloatArray | None:
        """Return a sample's draws in the user's units, or None if it has none."""
        assert isinstance(self.estimate, Posterior)
        if sample in self._blends:
            blend = self._blends[sample]
            return np.asarray(self._scale.outward(self._draws_on_axis(blend.portions) @ blend.weights))
        portion = self.first_used[sample]
        if self._columns[portion] < 0:
            return None
        return np.asarray(self.estimate.unknown_draws(self._columns[portion]) * self._dilutions[portion])

    def _contradicted(self, table: pd.DataFrame) -> BoolArray:
        """Return which samples have an unused portion beyond the range, though their result puts it well within."""
        portions = self._portions
        unused = portions[~self.is_used & ~portions.flag.str.contains(LAST_RESORT)]
        result = table.iloc[unused.of_sample].set_axis(unused.index)
        low, high = self._range
        # Beyond the standards the curve is not trusted, so a portion there says only that it is beyond them.
        at_least = (unused.estimate - FAR_SDS * unused.sd).fillna(unused.lower).clip(upper=high)
        at_most = (unused.estimate + FAR_SDS * unused.sd).fillna(unused.upper).clip(lower=low)
        is_above = (result.estimate + FAR_SDS * result.sd) / unused.dilution < at_least
        is_below = (result.estimate - FAR_SDS * result.sd) / unused.dilution > at_most
        is_clear = ~unused.flag.str.contains("ambiguous|near_vertex")
        return np.isin(table.index, unused.of_sample[(is_above | is_below) & is_clear])

    def table(self, prob: float) -> pd.DataFrame:
        """As ``estimate.table``, for each row of ``data.samples``; and if any was diluted, the ``dilutions`` used."""
        portions = self.portion_table(prob)
        if not self.data.is_diluted:
            return portions
        table = portions.iloc[self.first_used].set_axis(self.data.samples.index)
        numbers = table[list(NUMBERS)].to_numpy() * self._dilutions[self.first_used, None]
        flags = table.flag.tolist()
        dilutions = [f"{dilution:g}" for dilution in self._dilutions[self.first_used]]
        are_apart = np.zeros(len(table), dtype=bool)
        for sample, blend in self._blends.items():
            numbers[sample] = self._blended_numbers(blend, prob)
            flags[sample] = " ".join(dict.fromkeys(" ".join(portions.flag.iloc[blend.portions]).split()))
            dilutions[sample] = " ".join(f"{dilution:g}" for dilution in self._dilutions[blend.portions])
            are_apart[sample] = blend.disagree
        table[list(NUMBERS)] = numbers

        are_apart |= self._contradicted(table)
        flag = with_flag(pd.Series(flags, table.index, "str"), are_apart, "dilutions_disagree")
        return table.assign(flag=flag, dilutions=pd.array(dilutions, dtype="str"))
