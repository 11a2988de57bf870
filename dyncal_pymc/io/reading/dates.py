"""Dates as people spell them. Whether the day or the month comes first is shown by the dates or asked, not guessed."""

import re
from collections.abc import Callable
from datetime import timedelta, timezone
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dyncal_pymc.io.reading.request import option
from dyncal_pymc.io.reading.sheet import Sheet

# English, German, French, Spanish, Italian and Dutch. Any three or more first letters that fit one month will do.
_MONTHS = (
    "january januar jänner janvier enero gennaio januari",
    "february februar février fevrier febrero febbraio februari",
    "march märz maerz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
)
# Hours east of UTC. Names that mean different things in different countries (CST, IST, BST) are left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
_ZONES |= {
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

CLOCK = r"(?P<hour>[0-9]{1,4}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))? ?(?P<half>[ap]\.?m\.?)?"
_PART, _BETWEEN = r"[0-9]{1,4}|[a-zäéû]{3,10}", r"(?:st|nd|rd|th)?[ ./,年月-]{1,2}"
_DATE = (
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>{_PART}){_BETWEEN}(?P<b>{_PART}){_BETWEEN}"
    rf"(?P<c>[0-9]{{1,4}})[.日]?(?:(?:t|_|,? +){CLOCK} ?(?P<zone>[a-z]{{0,4}}(?:[+-][0-9]{{1,2}}(?::?[0-9]{{2}})?)?))?$"
)
UNREADABLE = (
    "is not a time. Write numbers throughout, or dates as 2024-01-31 14:05; or describe them with "
    f"{option('time_format', '"%Y%m%d %H%M"')}."
)


def is_date(text: str) -> bool:
    found = re.match(_DATE, text.lower())
    return bool(found and _month(found["a"]) + _month(found["b"]) >= 0)


def _month(part: str) -> float:
    if part.isdigit():
        return 0
    fits = [number for number, names in enumerate(_MONTHS, 1) if f" {part}" in f" {names}"]
    return fits[0] if len(fits) == 1 else np.nan


def _offset(zone: str) -> float:
    """Minutes east of UTC, or NaN."""
    if found := re.fullmatch(r"(?:utc|gmt)?([+-])([01]?[0-9])(?::?([0-5][0-9]))?", zone):
        return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0))
    return 60 * _ZONES.get(zone, np.nan)


def _each(text: pd.Series, function: Callable[[str], float]) -> np.ndarray:
    codes, distinct = pd.factorize(text)
    return np.array(list(map(function, distinct)), dtype=float)[codes]


def parts_of(text: pd.Series, pattern: str) -> pd.DataFrame:
    """The named groups, "" where one is absent, and all NaN where the pattern does not fit."""
    found = pc.extract_regex(pa.array(text.str.lower().str.replace("[\xa0\u202f]", " ", regex=True)), pattern)
    return pd.DataFrame({group.name: pd.array(pc.struct_field(found, group.name), dtype="str") for group in found.type})


def seconds_of(parts: pd.DataFrame, most_hours: float = 24) -> np.ndarray:
    """The groups of ``CLOCK`` as seconds, or NaN if they are no time."""
    hour, minute, second = (
        _each(parts[name].fillna("nan"), lambda part: float(part.replace(",", ".") or 0))
        for name in ("hour", "minute", "second")
    )
    halved, late = (parts.half != "").to_numpy(), parts.half.str.startswith("p").to_numpy()
    seconds = 3600 * np.where(halved, hour % 12 + 12 * late, hour) + 60 * minute + second
    valid = (minute < 60) & (second < 61) & (seconds <= 3600 * most_hours) & (~halved | (hour <= 12))
    return np.where(valid, seconds, np.nan)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970, or NaN if there is no such date."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year > 1700) & (year < 2250)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("M8[M]")
    first, following = (moment.astype("M8[D]").astype(int) for moment in (months, months + np.timedelta64(1, "M")))
    return np.where(valid & (first + day <= following), first + day - 1, np.nan)


class _Spellings:
    """A column's distinct cells, so that each is worked on once."""

    def __init__(self, sheet: Sheet, text: pd.Series) -> None:
        self.sheet, self.text = sheet, text
        self.codes, distinct = pd.factorize(text)
        self.parts = parts_of(pd.Series(distinct), _DATE)

    def refuse(self, bad: np.ndarray, complaint: str) -> NoReturn:
        self.sheet.refuse(self.text, np.asarray(bad)[self.codes], complaint)

    def days(self, dayfirst: bool | None) -> np.ndarray:
        parts = self.parts[["a", "b", "c"]]
        a, b, c = (_each(parts[name], lambda part: _month(part) or int(part)) for name in parts)
        named_first, named_second = (~parts[name].str.isdigit().to_numpy() for name in "ab")
        year_first = (parts.a.str.len() == 4).to_numpy() & ~named_first
        plain = ~(year_first | named_first | named_second)
        sure = np.where(year_first, _days(a, b, c), np.where(named_first, _days(c, a, b), _days(c, b, a)))
        if not plain.any():
            return sure
        if year_first.any():
            self.refuse(
                plain if plain.sum() <= year_first.sum() else year_first,
                "is spelt unlike the other dates. A spreadsheet that converts only some may have swapped their day "
                "and month: check them, and write all alike.",
            )
        ways = {True: _days(c, b, a), False: _days(c, a, b)}
        if dayfirst is None:
            fitting = {way: int(np.isfinite(days[plain]).sum()) for way, days in ways.items()}
            dayfirst = fitting[True] >= fitting[False]
            ask = "Say which with dayfirst=True (--dayfirst), or dayfirst=False (--monthfirst)"
            if fitting[dayfirst] == plain.sum():
                if fitting[not dayfirst] == plain.sum() and (a != b)[plain].any():
                    self.refuse(plain & (a != b), f"could have its day or its month first. {ask}.")
                if (c[plain] < 100).all() and np.isfinite(_days(a, b, c)[plain]).all():
                    year = option("time_format", '"%y-%m-%d"')
                    self.refuse(plain, f"could have its year first or last. {ask}, or give {year}.")
        self.sheet.notes.append(f"Dates have the {'day' if dayfirst else 'month'} first.")
        if (bad := plain & np.isnan(ways[dayfirst])).any():
            self.refuse(bad, f"is not a date with the {'day' if dayfirst else 'month'} first. Correct it.")
        return np.where(plain, ways[dayfirst], sure)


def parse_dates(sheet: Sheet, text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates with one offset from UTC keep it, and with several they are in UTC."""
    try:
        # Arrow reads plain ISO dates fastest.
        moments = pc.cast(pa.array(text), pa.timestamp("us")).to_numpy(zero_copy_only=False)
        if np.datetime64("1701") < moments.min() <= moments.max() < np.datetime64("2250"):
            return pd.Series(moments, text.index)
    except pa.ArrowInvalid:
        pass
    spellings = _Spellings(sheet, text)
    if (bad := spellings.parts.a.isna()).any():
        spellings.refuse(bad, UNREADABLE)
    seconds = 86_400 * spellings.days(dayfirst), seconds_of(spellings.parts)
    if (bad := np.isnan(sum(seconds))).any():
        spellings.refuse(bad, UNREADABLE)
    micro = 10**6 * seconds[0].astype(np.int64) + np.round(1e6 * seconds[1]).astype(np.int64)
    if not (zoned := (spellings.parts.zone != "").to_numpy()).any():
        return pd.Series(micro.astype("M8[us]")[spellings.codes], text.index)
    if not zoned.all():
        spellings.refuse(~zoned, "has no time zone, but other times have. Give one to all or to none.")
    if (bad := np.isnan(offsets := _each(spellings.parts.zone, _offset))).any():
        spellings.refuse(bad, "has a time zone that is unknown or means several things. Write it as +01:00.")
    utc = pd.Series((micro - 60_000_000 * offsets.astype(np.int64)).astype("M8[us]")[spellings.codes], text.index)
    return utc.dt.tz_localize("UTC").dt.tz_convert(timezone(timedelta(minutes=0 if np.ptp(offsets) else offsets[0])))
