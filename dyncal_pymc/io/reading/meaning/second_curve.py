"""The sign of several analytes that no column names: the same standards again, at the same time, on another curve.

The k-th reading of each level at one time is compared with the first. Replicates scatter about it. Another analyte's
readings all lie to one side, along a curve of their own. In a table with no times, so do a later calibration's, if the
instrument has drifted. Only a difference that is too large for that is refused there.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, option_hint

FEWEST_LEVELS = 3
# Another curve differs by this share of the first one's rise, and scatters by less than this share of the difference.
SHARE = 0.25
# A gain that is so many times another's is not that one after drift.
SURE_RATIO = 3.0
# The times of so many standards are examined, and so many readings at each.
JUDGED_STANDARDS = 50
JUDGED_READINGS = 5000

IN_ORDER_HINT = "in_order=True (--in-order)"


class _SecondCurve(NamedTuple):
    """The first row of each curve, and how many times steeper the steeper is."""

    first_row: object
    second_row: object
    ratio: float


def _gain_ratio(first: FloatArray, other: FloatArray) -> float | None:
    """How many times steeper one set of responses is; or None if they may be replicates."""
    if len(first) < FEWEST_LEVELS or np.ptp(first) == 0:
        return None
    scale = np.abs(np.append(first, other)).max()
    first, other = first / scale, other / scale
    difference = other - first
    one_sided = max(np.mean(difference >= 0), np.mean(difference <= 0)) >= 0.75
    if not one_sided or np.median(np.abs(difference)) < SHARE * np.median(np.abs(first - first.min())):
        return None
    centred = first - first.mean()
    slope = centred @ other / (centred @ centred)
    scatter = other - other.mean() - slope * centred
    if slope == 0 or np.linalg.norm(scatter) > SHARE * np.linalg.norm(difference):
        return None
    return float(max(abs(slope), 1 / abs(slope)))


def _readings_by_repeat(standards: pd.DataFrame) -> dict[tuple[object, int], dict[tuple[object, float], int]]:
    """For each calibration and each k, the position of the k-th reading of each time and level."""
    names = [standards[name].tolist() for name in ("instrument", "run") if name in standards]
    slots = zip(standards.time.to_numpy().tolist(), standards.x.tolist(), *names, strict=True)
    seen: dict[tuple[object, ...], int] = {}
    by_repeat: dict[tuple[object, int], dict[tuple[object, float], int]] = {}
    for position, slot in enumerate(slots):
        time, x, *calibration = slot
        seen[slot] = seen.get(slot, -1) + 1
        by_repeat.setdefault((tuple(calibration), seen[slot]), {})[time, x] = position
    return by_repeat


def _second_curve(standards: pd.DataFrame) -> _SecondCurve | None:
    by_repeat = _readings_by_repeat(standards)
    y = standards.y.to_numpy()
    found = []
    for (calibration, repeat), readings in by_repeat.items():
        if repeat == 0 or len({x for _, x in readings}) < FEWEST_LEVELS:
            continue
        first = [by_repeat[calibration, 0][slot] for slot in readings]
        other = list(readings.values())
        ratio = _gain_ratio(y[first], y[other])
        if ratio is not None:
            found.append(_SecondCurve(standards.index[first[0]], standards.index[other[0]], ratio))
    return max(found, key=lambda curve: curve.ratio, default=None)


def _judged_standards(table: pd.DataFrame) -> pd.DataFrame:
    is_standard = ~np.isnan(table.x.to_numpy() + table.y.to_numpy())
    times = table.time.to_numpy(dtype="datetime64[us]") if table.time.dtype.kind == "M" else table.time.to_numpy()
    first_times = times[np.flatnonzero(is_standard)[:JUDGED_STANDARDS]]
    if len(first_times) == 0:
        return table.iloc[:0]
    is_judged = is_standard & (times >= first_times.min()) & (times <= first_times.max())
    return table.iloc[np.flatnonzero(is_judged)[:JUDGED_READINGS]]


def second_curve_warnings(data: Data) -> list[str]:
    """Refuse a record that plainly holds two curves at once, and warn of one that may."""
    standards = _judged_standards(data.table)
    curve = _second_curve(standards)
    if curve is None:
        return []
    finding = (
        f"{data.source}: the standards appear twice, {'at the same times, ' if data.timed else ''}and follow two "
        f"different curves. The first set starts at {data.place(curve.first_row)} and the second at "
        f"{data.place(curve.second_row)}."
    )
    remedy = (
        f"If they are for different analytes, pick one with {option_hint('where', '…')} or "
        f"{option_hint('cells', '"A2:D40"')}, or name the analytes' column with {option_hint('instrument')}."
    )
    if not data.timed:
        remedy += f" If the second set was read later, give {IN_ORDER_HINT}."
    remedy += " If they do share one curve, give instrument=False (--instrument none)."

    each_has_its_time = data.timed and standards.x.groupby(standards.time).nunique().max() == 1
    if each_has_its_time or curve.ratio >= SURE_RATIO:
        raise DataError(f"{finding} {remedy}")
    return [f"{finding} They are taken as replicates. {remedy}"]


def order_notes(data: Data) -> list[str]:
    """A note for a record without times, in which a level comes again after unknowns, as in a sequence."""
    if data.timed or data.reading.made_up_times or "run" in data.table:
        return []
    x = next(iter(data.by_instrument.values()), data).table.x.to_numpy()[:JUDGED_READINGS]
    is_standard = ~np.isnan(x)
    unknowns_before = np.cumsum(~is_standard)[is_standard]
    if len(set(zip(x[is_standard], unknowns_before, strict=True))) == len(set(x[is_standard])):
        return []
    return [
        f"The standards are repeated after unknowns. If the rows are in the order of reading, give {IN_ORDER_HINT}."
    ]
