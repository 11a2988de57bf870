"""``PriorScales``: the sizes that the standards suggest, from which the components' priors are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.scaling import Units

# A curve's shape changes less than its offset and gain.
PART_SHARES = {"offset": 1.0, "gain": 1.0, "shape": 0.25, "twist": 0.25}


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
    def top(self) -> float:
        """The greatest signal, standardised."""
        return max(record.prior_constants.top for record in self.instruments)

    @property
    def least_signal(self) -> float:
        return min(record.prior_constants.least_signal for record in self.instruments)

    @cached_property
    def has_strays(self) -> bool:
        return any(len(record.strays) for record in self.instruments)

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
        """Each instrument's own constant, with an axis of instruments if there are several."""
        return np.array(values) if len(values) > 1 else values[0]

    def for_every_prior(self) -> dict[str, FloatArray | float]:
        """What any prior can have from ``Given.data``."""
        y_spread = self.units.y.spread
        scale = self.standardised_scale * y_spread
        return {
            "max_noise_var": max(record.max_noise_var for record in self.instruments) * y_spread**2,
            "prior_scale": scale,
            "part_scale": scale * self.part_shares,
            "x_centre": self.units.x.centre,
            "x_spread": self.units.x.spread,
        }
