"""The sizes that the standards suggest for the priors, and from those the prior of an sd for each part of a curve.

The standards' scatter around one curve can be far out as the scale of such an sd. A gain that falls by a third hardly
shows in checks at a low level, and over several decades the top standards' noise is vast beside any offset. So the
prior lets the gain reach some per cent of the signal, and the offset be as small as the noise of the lowest standards.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, Tensor
from dyncal_pymc.model.parameters import Given
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.scaling import Units

# A curve's shape changes less than its offset and gain.
PART_SHARES = {"offset": 1.0, "gain": 1.0, "shape": 0.25, "twist": 0.25}

# Rounded readings may hardly change at all.
LEAST_CALM_SHARE = 1e-3
# Fewer runs may agree by chance.
CALM_RUNS = 4


@dataclass(frozen=True, eq=False)
class PriorScales:
    """For a model in these ``units``. Of several ``instruments``, a typical one has the widest of their priors."""

    instruments: Sequence[StandardisedRecord]
    units: Units
    has_jumps: bool

    @property
    def standardised_scale(self) -> float:
        return max(record.prior_constants.prior_scale for record in self.instruments)

    @property
    def usual_scale(self) -> float:
        """``standardised_scale`` without what blunders and bad days have added to it."""
        settled = [record.prior_constants for record in self.instruments]
        return max(constants.prior_scale * constants.usual_share for constants in settled)

    @property
    def calm_share(self) -> float:
        """The usual change from run to run, as a share of ``usual_scale`` if it is less. A step inflates only that."""
        change = max(record.prior_constants.usual_change for record in self.instruments)
        is_known = change > 0 and max(record.standards.run.nunique() for record in self.instruments) >= CALM_RUNS
        return float(np.clip(change / self.usual_scale, LEAST_CALM_SHARE, 1)) if is_known else 1.0

    @property
    def is_lone(self) -> bool:
        """Whether there is one calibration, and nothing else to show the drift."""
        return all(record.standards.run.nunique() == 1 and not record.is_monitor.any() for record in self.instruments)

    @property
    def top(self) -> float:
        """The greatest signal, standardised."""
        return max(record.prior_constants.top for record in self.instruments)

    @property
    def least_signal(self) -> float:
        return min(record.prior_constants.least_signal for record in self.instruments)

    @cached_property
    def has_outliers(self) -> bool:
        return any(len(record.pilot_outliers) for record in self.instruments)

    @property
    def record_length(self) -> float:
        """In time units, and at least one."""
        return max(record.prior_constants.record_length for record in self.instruments)

    @cached_property
    def gain_is_seen(self) -> bool:
        """Whether the scatter around one curve shows how far the gain moves: most runs span much of the range."""
        for record in self.instruments:
            arguments = pd.Series(record.series.x).groupby(record.standards.run.to_numpy())
            is_wide = arguments.max() - arguments.min() > 0.5 * np.ptp(record.series.x)
            if is_wide.sum() < 2 or is_wide.mean() < 0.5:
                return False
        return True

    @property
    def part_shares(self) -> FloatArray:
        return np.array([PART_SHARES[part] for part in self.instruments[0].drifting_parts])

    def by_instrument(self, values: Sequence[FloatArray]) -> FloatArray:
        """Return each instrument's own constant, with an axis of instruments if there are several."""
        return np.array(values) if len(values) > 1 else values[0]

    def for_every_prior(self) -> dict[str, FloatArray | float]:
        """Return what any prior can have from ``Given.data``."""
        y_spread = self.units.y.spread
        return {
            "max_noise_var": max(record.max_noise_var for record in self.instruments) * y_spread**2,
            "prior_scale": self.standardised_scale * y_spread,
            "x_centre": self.units.x.centre,
            "x_spread": self.units.x.spread,
        }


# The scale of a change of gain between one run and the next. One instrument in twenty has over twice as much.
GAIN_SHARE = 0.05
# That in a unit of time after a lone calibration. No reading can narrow it, so it is an ordinary instrument's.
LONE_SHARE = 0.02
# Likewise a change of offset, as a share of the gap between the two lowest levels.
OFFSET_SHARE = 0.1


def part_prior(name: str, given: Given) -> Tensor:
    from dyncal_pymc.model.distributions.wide_half_normal import WideHalfNormal

    low = given.data("part_low")
    high = given.data("part_high")
    return WideHalfNormal(name, low, high, start=given.data("part_start"), dims="part")


def _highest_offset_and_gain(scales: PriorScales) -> dict[str, float]:
    """Return how far beyond the usual scatter each may reach."""
    share = LONE_SHARE if scales.is_lone else GAIN_SHARE
    if scales.units.y.log:
        # On a log axis, a change of gain is an offset.
        in_logs = max(np.log10(1 + share) / record.units.y.spread for record in scales.instruments)
        return {"offset": float(np.float32(in_logs))}
    gain = share * scales.top
    return {"offset": min(scales.standardised_scale, gain), "gain": gain}


def part_ranges(scales: PriorScales) -> dict[str, FloatArray | float]:
    """Return the constants of the wide prior."""
    names = scales.instruments[0].drifting_parts
    low = scales.usual_scale * scales.part_shares
    highest = _highest_offset_and_gain(scales)
    high = np.maximum(low, [highest.get(name, 0.0) for name in names])
    if "offset" in names:
        offset = names.index("offset")
        low[offset] *= scales.least_signal
        high[offset] = np.clip(OFFSET_SHARE * scales.least_signal * scales.top, low[offset], high[offset])
    if names == ("offset",) and "gain" in highest:
        # The user has said that any drift is the offset's, however large.
        high = np.maximum(high, highest["gain"])
    # A curve that starts free follows a step. But it would follow an outlier too, and leave no step to the jumps.
    starts_stiff = scales.has_outliers or scales.has_jumps
    start = np.minimum(scales.usual_scale * scales.calm_share * scales.part_shares, high) if starts_stiff else high
    y_spread = scales.units.y.spread
    return {"part_low": y_spread * low, "part_high": y_spread * high, "part_start": y_spread * start}
