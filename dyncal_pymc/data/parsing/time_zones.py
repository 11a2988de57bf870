"""Time zones: those written after a time, such as ``CET`` or ``+01:00``, and the one that the user names."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api import types

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, printable, quoted

# Names that mean different things in different countries (CST, IST, BST) are left out.
_HOURS_EAST = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "aest": 10,
    "aedt": 11,
    "est": -5,
    "edt": -4,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_OFFSET = re.compile(r"(?:utc|gmt)?(?P<sign>[+-])(?P<hours>[01]?[0-9])(?::?(?P<minutes>[0-5][0-9]))?")


def minutes_east(zone: str) -> float:
    """The offset from UTC of a zone in lower case, or NaN if it is not known.

    >>> minutes_east("cest"), minutes_east("-03:30")
    (120, -210)
    """
    offset = _OFFSET.fullmatch(zone)
    if offset is None:
        return 60 * _HOURS_EAST.get(zone, np.nan)
    minutes = 60 * int(offset["hours"]) + int(offset["minutes"] or 0)
    return -minutes if offset["sign"] == "-" else minutes


def in_time_zone(sheet: Sheet, times: pd.Series, cells: pd.Series, name: str) -> pd.Series:
    """``times``, which were parsed from ``cells``, in the zone that the user names."""
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise DataError(f"timezone cannot be {quoted(name)}. Give a name such as Europe/Berlin or UTC.") from None
    if not types.is_datetime64_any_dtype(times):
        raise DataError(f"{sheet.source}: the times are numbers, so they have no timezone. Leave it out.")
    if times.dt.tz is not None:
        return times.dt.tz_convert(zone)

    zoned = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if zoned.notna().all():
        return zoned
    # The hour that comes twice can be told from the order of the rows, if they pass through it twice.
    without_repeats = times[times != times.shift()]
    try:
        inferred = without_repeats.dt.tz_localize(zone, ambiguous="infer")
    except ValueError:
        complaint = (
            f"occurs twice or not at all in {printable(name)}, because the clocks change. Write all times with "
            "offsets, such as +01:00."
        )
        sheet.refuse(cells, zoned.isna(), complaint)
    return inferred.reindex(times.index).ffill()
