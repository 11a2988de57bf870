"""Date parsing, in three forms.

``parse_dates``              as people write them: ``2024-01-31 14:05``, ``31.1.24``, ``Jan 31st, 2024 2:05 pm CET``
``parse_dates_by_format``    in a form that the user describes, such as ``%y%m%d %H%M``
``dates_among_numbers``      numbers that stand for dates: ``20240131``, or a count as Excel or Unix keeps it

Whether the day or the month comes first is never guessed. Either two different dates of the record show it, as
31/01/2024 does, or the user is asked. One such date may be a slip of the hand.
"""

import re
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.parsing.cells import EXACT_INTEGERS
from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.pattern_groups import convert_distinct, extract_groups
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_of_day import SECONDS_A_DAY, TIME_OF_DAY, seconds_from_midnight
from dyncal_pymc.data.parsing.time_zones import minutes_east
from dyncal_pymc.data.reading_record import Shown, shown_together
from dyncal_pymc.errors import DataError, option_hint, quoted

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

_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_NUMBER_OR_NAME = r"[0-9]{1,4}|[a-zäéû]{3,10}"
_BETWEEN = r"(?:st|nd|rd|th)?[ ./,年月-]{1,2}"
_ZONE = r"[a-z]{0,4}(?:[+-][0-9]{1,2}(?::?[0-9]{2})?)?"
# The three parts are the year, the month and the day, in an order that is settled later.
_DATE = (
    rf"^(?:{_WEEKDAY})?"
    rf"(?P<part1>{_NUMBER_OR_NAME}){_BETWEEN}(?P<part2>{_NUMBER_OR_NAME}){_BETWEEN}(?P<part3>[0-9]{{1,4}})[.日]?"
    rf"(?:(?:t|_|,? +){TIME_OF_DAY} ?(?P<zone>{_ZONE}))?$"
)
# A date that has lost the space before its time of day: 2015/11/2504:47:06.
_RUN_TOGETHER = r"^([0-9]{4}[/.-][0-9]{2}[/.-][0-9]{2})([0-9]{2}:[0-9]{2})"
_UNREADABLE = (
    "is not a time. Write numbers throughout, or dates as 2024-01-31 14:05; or describe them with "
    f"{option_hint('time_format', '"%Y%m%d %H%M"')}."
)
_ASK_ORDER = "Say which with dayfirst=True (--dayfirst), or dayfirst=False (--monthfirst)"

# The form of a date that is written as one whole number, by its number of digits.
_COMPACT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class SerialDates(NamedTuple):
    """A way to count dates: from when, in steps of how many seconds, and how many decimals of a second to trust."""

    origin: str
    step: int
    decimals: int
    count_in_1990: float
    count_in_2100: float


SERIAL_DATES = {
    # A serial number of ten digits is good to a second, and no better.
    "excel": SerialDates("1899-12-30", step=SECONDS_A_DAY, decimals=0, count_in_1990=32_874, count_in_2100=73_051),
    "unix": SerialDates("1970-01-01", step=1, decimals=6, count_in_1990=6.3e8, count_in_2100=4.1e9),
}
EXCEL_1904 = SERIAL_DATES["excel"]._replace(origin="1904-01-01", count_in_1990=31_412, count_in_2100=71_589)


def _part_as_number(part: str) -> float:
    """A number as it is, and a month's name as its number. NaN for a word that fits no month, or several."""
    if part.isdigit():
        return int(part)
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {part}" in f" {names}"]
    return months[0] if len(months) == 1 else np.nan


def is_date(text: str) -> bool:
    """Whether a cell has the shape of a written date."""
    match = re.match(_DATE, re.sub(_RUN_TOGETHER, r"\1 \2", text.lower()))
    if match is None:
        return False
    return not (np.isnan(_part_as_number(match["part1"])) or np.isnan(_part_as_number(match["part2"])))


def _days_since_1970(year: FloatArray, month: FloatArray, day: FloatArray) -> FloatArray:
    """NaN where there is no such date. A year of two digits lies between 1970 and 2069."""
    century = np.where(year < 70, 2000, 1900)
    year = np.where(year < 100, year + century, year)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year > 1700) & (year < 2250)

    months_since_1970 = np.where(valid, 12 * (year - 1970) + month - 1, 0)
    this_month = months_since_1970.astype(int).astype("datetime64[M]")
    next_month = this_month + np.timedelta64(1, "M")
    days = this_month.astype("datetime64[D]").astype(int) + day - 1
    valid &= days < next_month.astype("datetime64[D]").astype(int)
    return np.where(valid, days, np.nan)


def shown_order(shown: Shown) -> bool | None:
    """Return whether the day comes first, if at least two dates show one order and none shows the other."""
    counts = [len(shown.get(name, ())) for name in ("day first", "month first")]
    return counts[0] > 0 if min(counts) == 0 and max(counts) > 1 else None


class _WrittenDates:
    """A column's distinct cells, split into parts. Every array here has one entry for each distinct cell."""

    def __init__(self, sheet: Sheet, text: pd.Series) -> None:
        self.sheet = sheet
        self.text = text
        self.codes, distinct = pd.factorize(text)
        self.groups = extract_groups(pd.Series(distinct).str.replace(_RUN_TOGETHER, r"\1 \2", regex=True), _DATE)
        self.refuse_any(self.groups.part1.isna().to_numpy(), _UNREADABLE)

        self.part1 = convert_distinct(self.groups.part1, _part_as_number)
        self.part2 = convert_distinct(self.groups.part2, _part_as_number)
        self.part3 = convert_distinct(self.groups.part3, _part_as_number)
        # The date that each cell would be under each order of its parts.
        self.if_year_first = _days_since_1970(year=self.part1, month=self.part2, day=self.part3)
        self.if_month_first = _days_since_1970(month=self.part1, day=self.part2, year=self.part3)
        self.if_day_first = _days_since_1970(day=self.part1, month=self.part2, year=self.part3)

    def refuse_any(self, bad: BoolArray, complaint: str) -> None:
        if bad.any():
            self.sheet.refuse(self.text, bad[self.codes], complaint)

    def as_column(self, microseconds: IntArray) -> pd.Series:
        """The date of every cell, from that of each distinct one."""
        return pd.Series(microseconds.astype("datetime64[us]")[self.codes], self.text.index)

    def days(self, dayfirst: bool | None) -> FloatArray:
        """Days since 1970, or NaN."""
        name_first = ~self.groups.part1.str.isdigit().to_numpy()
        name_second = ~self.groups.part2.str.isdigit().to_numpy()
        year_first = (self.groups.part1.str.len() == 4).to_numpy() & ~name_first
        days = np.select([year_first, name_first], [self.if_year_first, self.if_month_first], self.if_day_first)

        # Such as 01/02/2024, in which nothing shows the order.
        unclear = ~(year_first | name_first | name_second)
        if not unclear.any():
            return days
        if year_first.any():
            minority = unclear if unclear.sum() <= year_first.sum() else year_first
            self.refuse_any(
                minority,
                "is written differently from the other dates. A spreadsheet that converts only some dates may have "
                "swapped their day and month. Check them, and write all dates in the same format.",
            )
        if dayfirst is None:
            dayfirst = self._day_comes_first(unclear)
        leading = "day" if dayfirst else "month"
        ordered = self.if_day_first if dayfirst else self.if_month_first
        self.sheet.notes.append(f"Dates have the {leading} first.")
        self.refuse_any(unclear & np.isnan(ordered), f"is not a date with the {leading} first. Correct it.")
        return np.where(unclear, ordered, days)

    def _day_comes_first(self, unclear: BoolArray) -> bool:
        """Return the order that the record's dates show. If it matters and they leave it open, the user must choose."""
        as_day_first = unclear & np.isfinite(self.if_day_first)
        as_month_first = unclear & np.isfinite(self.if_month_first)
        could_be_year_first = (self.part3 < 100) & np.isfinite(self.if_year_first)
        if could_be_year_first[unclear].all() and shown_order(self.sheet.shown_elsewhere) is None:
            year_format = option_hint("time_format", '"%y-%m-%d"')
            self.refuse_any(unclear, f"could have its year first or last. {_ASK_ORDER}, or give {year_format}.")

        only_day_first = as_day_first & ~as_month_first
        only_month_first = as_month_first & ~as_day_first
        self.sheet.show("day first", self.if_day_first[only_day_first].tolist())
        self.sheet.show("month first", self.if_month_first[only_month_first].tolist())
        for shown in (self.sheet.shown, shown_together(self.sheet.shown, self.sheet.shown_elsewhere)):
            if (order := shown_order(shown)) is not None:
                return order

        order_matters = as_day_first & as_month_first & (self.part1 != self.part2)
        # Where the dates disagree, those of the rarer order are refused later.
        if order_matters.any() and not (only_day_first.any() and only_month_first.any()):
            self.refuse_any(
                only_day_first | only_month_first,
                "is the only date that shows whether the day or the month comes first, and it may be mistyped. Check "
                f"it. {_ASK_ORDER}.",
            )
            self.refuse_any(order_matters, f"could have its day or its month first. {_ASK_ORDER}.")
        return bool(only_day_first.sum() >= only_month_first.sum())

    def offsets(self) -> FloatArray | None:
        """Minutes east of UTC, or None if no cell has a zone."""
        zoned = (self.groups.zone != "").to_numpy()
        if not zoned.any():
            return None
        self.refuse_any(
            ~zoned, "has no time zone, but other times have one. Give a time zone for all times or for none."
        )
        offsets = convert_distinct(self.groups.zone, minutes_east)
        self.refuse_any(np.isnan(offsets), "has a time zone that is unknown or ambiguous. Write it as +01:00.")
        return offsets


def _parse_iso_dates(text: pd.Series) -> pd.Series | None:
    """The fastest route, if every cell is an ISO date without a zone."""
    try:
        moments = pc.cast(pa.array(text), pa.timestamp("us")).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    if np.datetime64("1701") < moments.min() and moments.max() < np.datetime64("2250"):
        return pd.Series(moments, text.index)
    return None


def parse_dates(sheet: Sheet, text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates as people write them. With one offset from UTC they keep it, and with several they are in UTC."""
    iso_dates = _parse_iso_dates(text)
    if iso_dates is not None:
        return iso_dates

    written = _WrittenDates(sheet, text)
    days = written.days(dayfirst)
    seconds = seconds_from_midnight(written.groups)
    written.refuse_any(np.isnan(days) | np.isnan(seconds), _UNREADABLE)
    microseconds = 10**6 * SECONDS_A_DAY * days.astype(np.int64) + np.round(1e6 * seconds).astype(np.int64)

    offsets = written.offsets()
    if offsets is None:
        return written.as_column(microseconds)
    utc = written.as_column(microseconds - 60 * 10**6 * offsets.astype(np.int64)).dt.tz_localize("UTC")
    shared_offset = offsets[0] if np.ptp(offsets) == 0 else 0
    return utc.dt.tz_convert(timezone(timedelta(minutes=shared_offset)))


def parse_dates_by_format(sheet: Sheet, text: pd.Series, time_format: str) -> pd.Series:
    """Dates in the user's ``strptime`` format."""
    bad_format = DataError(
        f'time_format cannot be {quoted(time_format)}. Give number, excel, unix, or a form like "%d.%m.%Y".'
    )
    if "%" not in time_format:
        raise bad_format
    try:
        dates = pd.to_datetime(text, format=time_format, errors="coerce", utc="%z" in time_format.lower())
    except (ValueError, re.error):
        raise bad_format from None
    sheet.refuse_any(
        text, dates.isna(), f"does not have the form {quoted(time_format)}. Correct it, or change time_format."
    )
    return dates


def _serial_dates(sheet: Sheet) -> dict[str, SerialDates]:
    return SERIAL_DATES | {"excel": EXCEL_1904} if sheet.counts_from_1904 else SERIAL_DATES


def parse_serial_dates(sheet: Sheet, counts: pd.Series, kind: str) -> pd.Series:
    """Dates as ``"excel"`` or ``"unix"`` counts them."""
    serial = _serial_dates(sheet)[kind]
    implausible = (counts < 0) | (counts > 2 * serial.count_in_2100)
    sheet.refuse_any(counts, implausible, f"is not a valid {kind} date number. Correct it, or leave time_format out.")
    seconds = np.round(counts * serial.step, serial.decimals)
    elapsed = pd.Series(np.round(seconds * 1e6).astype("timedelta64[us]"), counts.index)
    return pd.Timestamp(serial.origin).as_unit("us") + elapsed


def are_whole(values: pd.Series) -> bool:
    """Whether floats can be made integers with nothing lost."""
    return bool(((values % 1 == 0) & (values.abs() < EXACT_INTEGERS)).all())


def _parse_compact_dates(sheet: Sheet, cells: pd.Series, values: pd.Series) -> pd.Series | None:
    """Dates such as 20240131 or 202401311405, if most of the numbers are that."""
    digits = len(f"{values.min():.0f}")
    if digits not in _COMPACT_FORMATS or not are_whole(values):
        return None
    years = values / 10 ** (digits - 4)
    if years.min() < 1950 or years.max() >= 2100:
        return None
    dates = pd.to_datetime(values.astype("int64").astype("str"), format=_COMPACT_FORMATS[digits], errors="coerce")
    if dates.notna().mean() <= 0.5:
        return None
    sheet.refuse_any(cells, dates.isna(), 'is not a date. Correct it, or give time_format="number".')
    sheet.notes.append(f"Column {quoted(cells.name)} holds dates written as digits, such as 20240131.")
    return dates


def dates_among_numbers(sheet: Sheet, cells: pd.Series, values: pd.Series) -> pd.Series | None:
    """The dates that the ``values`` of ``cells`` stand for, or None if they are to stay numbers.

    A serial date looks like any other number, so it is taken for a date only if its header says so.
    """
    dates = _parse_compact_dates(sheet, cells, values)
    if dates is not None:
        return dates
    for kind, serial in _serial_dates(sheet).items():
        if serial.count_in_1990 <= values.min() and values.max() <= serial.count_in_2100:
            if re.search("date|stamp", bare_header(str(cells.name))):
                sheet.notes.append(f"Column {quoted(cells.name)} holds {kind.title()} date numbers.")
                return parse_serial_dates(sheet, values, kind)
            hint = option_hint("time_format", quoted(kind))
            sheet.notes.append(f"The times are kept as numbers. If they are dates, give {hint}.")
    return None
