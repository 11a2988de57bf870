"""What becomes of standards that read at the instrument's floor or ceiling.

Such a reading is only a bound, and taken at its face it would bend the curve and understate the noise. So it is left
out. If many of a level's readings are clipped, the rest are no fair sample, and the whole level goes. Only if the curve
cannot be fixed without them do they stay, and then they are not let to show the noise.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.censoring import measured
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import Handled, counted, listed
from dyncal_pymc.model.components.base.evidence import USE_ADAPTIVE
from dyncal_pymc.model.preparation.standards_checks import can_calibrate
from dyncal_pymc.model.record.clipping import Limits, find_limits, scatter_near_top
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.spec import Spec

# A level goes whole if this share of its readings is clipped.
MANY = 0.25


class Unclipped(NamedTuple):
    """The standards to use, the limits, and warnings."""

    standards: pd.DataFrame
    limits: Limits
    warnings: list[str]


def _known_limits(spec: Spec, earlier: PriorConstants | None) -> Limits:
    settled = Limits() if earlier is None else earlier.limits
    floor = settled.floor if spec.y_floor is None else spec.y_floor
    ceiling = settled.ceiling if spec.y_ceiling is None else spec.y_ceiling
    return Limits(floor, ceiling)


def _described(data: Data, clipped: pd.DataFrame, limits: Limits) -> str:
    sides = limits.side(clipped.y.to_numpy())
    reached = [f"its floor of {limits.floor:g}"] if (sides < 0).any() else []
    reached += [f"its ceiling of {limits.ceiling:g}"] if (sides > 0).any() else []
    levels = listed([f"{level:g}" for level in np.unique(clipped.x)])
    return (
        f"The response is clipped at {' and '.join(reached)} in {counted(len(clipped), 'reading')} of the standards. "
        f"They are at x = {levels} (first in {data.place(clipped.index.min())})."
    )


def _with_borrowed_noise(standards: pd.DataFrame, is_clipped: BoolArray, side: int) -> pd.DataFrame:
    """Give the clipped readings the sd of the nearest level that shows one, as if the user had stated it."""
    others = standards[~is_clipped]
    sd = scatter_near_top(others.x.to_numpy(), side * others.y.to_numpy()) if len(others) else 0.0
    if not sd:
        return standards
    stated = standards.y_sd if "y_sd" in standards else pd.Series(np.nan, standards.index)
    return standards.assign(y_sd=stated.mask(is_clipped & stated.isna(), sd))


def without_clipped(data: Data, standards: pd.DataFrame, spec: Spec, earlier: PriorConstants | None) -> Unclipped:
    x = standards.x.to_numpy()
    y = standards.y.to_numpy()
    limits = find_limits(x, y, measured(data.unknown_readings).y.to_numpy(), _known_limits(spec, earlier))
    sides = limits.side(y)
    is_clipped = sides != 0
    if not is_clipped.any():
        return Unclipped(standards, limits, [])
    found = _described(data, standards[is_clipped], limits)
    if not spec.clipping:
        remedy = f"Remove them, or use {USE_ADAPTIVE}."
        return Unclipped(standards, limits, [f"{found} This model treats them as real readings. {remedy}"])

    in_clipped_level = pd.Series(is_clipped).groupby(x).transform("mean").to_numpy() >= MANY
    rest = standards[~(is_clipped | in_clipped_level)]
    if can_calibrate(rest, spec):
        whole_levels = ", with the other readings of those levels" if (in_clipped_level & ~is_clipped).any() else ""
        return Unclipped(rest, limits, [Handled(f"{found} They are left out{whole_levels}.")])
    kept = _with_borrowed_noise(standards, is_clipped, int(sides[is_clipped][0]))
    outcome = (
        "The curve cannot be determined without them, so they are used as they are. Add a standard within the "
        "instrument's range."
    )
    return Unclipped(kept, limits, [f"{found} {outcome}"])
