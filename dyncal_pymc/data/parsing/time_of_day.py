"""Parsing a time of day, such as ``14:05``, ``14:05:30.5`` or ``2:05 p.m.``, into seconds from midnight."""

import re

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.parsing.pattern_groups import convert_distinct, extract_groups
from dyncal_pymc.data.parsing.sheet import Sheet

SECONDS_A_DAY = 86_400
TIME_OF_DAY = (
    r"(?P<hour>[0-9]{1,4}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r" ?(?P<am_or_pm>[ap]\.?m\.?)?"
)
_WITH_ANY_ZONE = re.compile(rf"{TIME_OF_DAY} ?[a-z]{{0,4}}([+-][0-9:]+)?$")


def is_time_of_day(text: str) -> bool:
    return bool(_WITH_ANY_ZONE.match(text.lower()))


def _as_number(part: str) -> float:
    return float(part.replace(",", ".") or 0)


def seconds_from_midnight(groups: pd.DataFrame, most_hours: float = 24) -> FloatArray:
    """The groups of ``TIME_OF_DAY`` as seconds, or NaN where they are no time."""
    hour = convert_distinct(groups.hour.fillna("nan"), _as_number)
    minute = convert_distinct(groups.minute.fillna("nan"), _as_number)
    second = convert_distinct(groups.second.fillna("nan"), _as_number)

    twelve_hour = (groups.am_or_pm != "").to_numpy()
    afternoon = groups.am_or_pm.str.startswith("p").to_numpy()
    hour_of_day = np.where(twelve_hour, hour % 12, hour) + np.where(afternoon, 12, 0)
    seconds = 3600 * hour_of_day + 60 * minute + second

    valid = (minute < 60) & (second < 61) & (seconds <= 3600 * most_hours)
    valid &= ~twelve_hour | (hour <= 12)
    return np.where(valid, seconds, np.nan)


def parse_times_of_day(sheet: Sheet, text: pd.Series) -> pd.Series:
    """A column of times without dates, as seconds. The hours may run past 24, as a stopwatch's do."""
    groups = extract_groups(text, f"^{TIME_OF_DAY}$")
    seconds = pd.Series(seconds_from_midnight(groups, most_hours=np.inf), text.index)
    sheet.refuse_any(text, seconds.isna(), "is not a time of day like the others. Write it as 14:05.")
    sheet.refuse_any(
        text,
        seconds.diff() < 0,
        "is earlier than the row before, and has no date. Add a column of dates, or sort the rows.",
    )
    sheet.notes.append("The times have no date, and are counted in seconds from midnight.")
    if (seconds % 1 == 0).all():
        return seconds.astype("int64")
    return seconds
