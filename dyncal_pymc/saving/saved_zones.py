"""The time zone of a saved fit. The times themselves are kept in UTC, so no result rests on this.

A zone's name does not identify it: "CET" may be a fixed offset or a place that keeps summer time. So a zone is saved
either as a ``place`` in the IANA database or as an offset in ``seconds`` with its ``label``. UTC has
neither.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from dateutil import tz

from dyncal_pymc.errors import quoted, raise_warnings

type SavedZone = dict[str, Any]

# What ``str`` makes of a zone.
ZONE_FILE = re.compile(r"(?:tzfile\(|.*name=)'(?:.*zoneinfo/)?(?P<place>.+?)'>?\)")
UTC_OFFSET = re.compile(r"UTC(?P<sign>[+-])(?P<clock>[0-9]{2}:[0-9]{2})(?P<seconds>:[0-9]{2})?")


def zone_named(name: str) -> ZoneInfo | None:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    return None


def moments_around(times: pd.Series) -> list[datetime]:
    """Enough to tell two zones apart, over the record and the year after it."""
    in_utc = times.dt.tz_convert(UTC).dt.floor("s")
    span = pd.date_range(in_utc.min(), in_utc.max() + pd.Timedelta(days=366), periods=400).floor("s")
    some = in_utc.iloc[np.linspace(0, len(in_utc) - 1, min(len(in_utc), 1000), dtype=int)]
    return [moment.to_pydatetime() for moment in (*some, *span)]


def agree(one: tzinfo, other: tzinfo, moments: list[datetime]) -> bool:
    return all(moment.astimezone(one).utcoffset() == moment.astimezone(other).utcoffset() for moment in moments)


def _likely_places(zone: tzinfo) -> Iterator[str]:
    yield str(zone)
    if found := ZONE_FILE.fullmatch(str(zone)):
        yield found["place"]
    yield os.environ.get("TZ", "")
    yield from sorted(available_timezones())


def saved_zone(times: pd.Series) -> SavedZone | None:
    """The zone of a column of times, for JSON."""
    if not isinstance(times.dtype, pd.DatetimeTZDtype):
        return None
    zone = times.dt.tz
    if isinstance(zone, ZoneInfo) and zone.key:
        return {"place": zone.key, "dateutil": False}
    is_dateutil = type(zone).__module__.startswith("dateutil.")
    if zone is UTC or zone is tz.UTC:
        return {"dateutil": is_dateutil}
    offset = zone.utcoffset(None)
    if offset is not None and not isinstance(zone, tz.tzfile):
        return {"seconds": offset.total_seconds(), "label": zone.tzname(None), "dateutil": is_dateutil}

    moments = moments_around(times)
    for name in _likely_places(zone):
        place = zone_named(name)
        if place is not None and agree(zone, place, moments):
            return {"place": name, "dateutil": is_dateutil}
    raise_warnings(
        [f"The time zone {quoted(zone)} is not in the time zone database, so the saved fit will show its times in UTC."]
    )
    return {"dateutil": False}


def utc_in_place_of(name: str) -> tzinfo:
    raise_warnings(
        [f"The saved fit's time zone, {quoted(name)}, cannot be identified. Its times are right, and are shown in UTC."]
    )
    return UTC


def restored_zone(saved: SavedZone) -> tzinfo:
    """From its first library, since pandas takes another library's copy for a different zone."""
    if "place" in saved:
        place = zone_named(saved["place"])
        if place is None:
            return utc_in_place_of(saved["place"])
        return (tz.gettz(saved["place"]) if saved["dateutil"] else None) or place
    if "seconds" not in saved:
        return tz.UTC if saved["dateutil"] else UTC
    offset = timedelta(seconds=saved["seconds"])
    if saved["dateutil"]:
        return tz.tzoffset(saved["label"], offset)
    if saved["label"] is None or UTC_OFFSET.fullmatch(saved["label"]):
        return timezone(offset)
    return timezone(offset, saved["label"])
