"""The times of a record: numbers, dates, times of day, or a date in one column with its time of day in another.

pandas does the parsing. Our one rule is that the order of day and month is never guessed. A date that starts with its
year, or names its month, is read as written. For any other both orders are tried, and the user is asked unless two
different dates fit only one of them. One such date may be a slip of the hand.
"""

import re
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api import types

from dyncal_pymc.data.parsing.numbers import is_number, parse_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import EXACT_INTEGERS, bare_header, is_missing, is_numeric, most_cells, text_of
from dyncal_pymc.data.reading_record import Shown, shown_together
from dyncal_pymc.errors import DataError, printable, quoted, spelled

# How each month's name starts in English, German, French, Spanish, Italian and Dutch.
_MONTHS = {
    "jan": "j[aä]n|ene|gen",
    "feb": "f[eé][bv]",
    "mar": "m(?:[aä]|a[ae])?r",
    "apr": "a[pvb]r",
    "may": "m[ae][iyg]",
    "jun": "jui?n|giu",
    "jul": "jui?l|lug",
    "aug": "aug|ao[uû]|ago",
    "sep": "se[pt]",
    "oct": "o[ckt]t",
    "nov": "nov",
    "dec": "d[eéi][cz]",
}
_MONTH = rf"(?:{'|'.join(_MONTHS.values())})[a-zäéû]*"
_BETWEEN = r"(?:st|nd|rd|th)?[ ./,年月-]{1,2}"
_DAY = rf"(?:[0-9]{{1,4}}|{_MONTH}){_BETWEEN}(?:[0-9]{{1,2}}|{_MONTH}){_BETWEEN}(?:[0-9]{{4}}|[0-9]{{1,2}})"
_CLOCK = r"[0-9]{1,4}:[0-5][0-9](?::[0-5][0-9](?:[.,][0-9]+)?)?(?:\s?[ap]\.?m\.?)?"
_DATE = re.compile(
    rf"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<day>{_DAY})[.日]?"
    rf"(?:(?:t|_|,?\s*)(?P<clock>{_CLOCK})\s?(?P<zone>[a-z]{{0,4}}(?:[+-][0-9:]+)?))?$"
)
# The forms of a day whose parts have single spaces between them.
_CLEAR_FORMS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y")
_ORDERS = {"day first": ("%d %m %Y", "%d %m %y"), "month first": ("%m %d %Y", "%m %d %y")}
# The form of a date that is written as one whole number, by its number of digits.
_COMPACT_FORMS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# For each way to count dates, the counts from about 1990 to 2100.
_SERIAL_RANGES = {"excel": (31_412, 73_051), "unix": (6.3e8, 4.1e9)}
# Names that mean different things in different countries (CST, IST, BST) are left out.
HOURS_EAST = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
HOURS_EAST |= {
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}

_FORMAT_HINT = spelled("time_format", "%Y%m%d %H%M")
_UNREADABLE = f"is not a time. Write numbers throughout, or dates as 2024-01-31 14:05; or give their {_FORMAT_HINT}."
_ASK_ORDER = "Say which with dayfirst=True (--dayfirst), or dayfirst=False (--monthfirst)"


def is_date(text: str) -> bool:
    return bool(_DATE.match(text)) and not is_number(text)


def is_time_of_day(text: str) -> bool:
    return bool(re.fullmatch(rf"(?i){_CLOCK} ?[a-z]{{0,4}}([+-][0-9:]+)?", text))


def could_be_time(text: str) -> bool:
    """Return whether a cell is a number, a date or a time of day."""
    return is_number(text) or is_date(text) or is_time_of_day(text)


def shown_order(shown: Shown) -> bool | None:
    """Return whether the day comes first, if at least two dates show one order and none shows the other."""
    counts = [len(shown.get(order, ())) for order in _ORDERS]
    return counts[0] > 0 if min(counts) == 0 and max(counts) > 1 else None


def _days_in(forms: tuple[str, ...], written: pd.Series) -> pd.Series:
    """Return the day that each cell is in the first of these forms that fits it, or NaT."""
    codes, distinct = pd.factorize(written)
    plain = pd.Series(distinct).str.lower().str.replace(f"(?<=[0-9]){_BETWEEN}|[ ./,-]+", " ", regex=True)
    for month, start in _MONTHS.items():
        plain = plain.str.replace(f"(^| )(?:{start})[a-zäéû]*", rf"\1{month}", regex=True)
    days = pd.Series(pd.NaT, plain.index, "datetime64[us]")
    for form in forms:
        days = days.fillna(pd.to_datetime(plain, format=form, errors="coerce"))
    return days.where(days.dt.year.between(1701, 2249)).take(codes).set_axis(written.index)


def _day_comes_first(sheet: Sheet, text: pd.Series, written: pd.Series, days: dict[str, pd.Series]) -> bool:
    """Return the order that the record's dates show. ``days`` has each cell's day under each order."""
    if _days_in(("%y %m %d",), written).notna().all() and shown_order(sheet.shown_elsewhere) is None:
        year_first = spelled("time_format", "%y-%m-%d")
        sheet.refuse(text, [True], f"could have its year first or last. {_ASK_ORDER}, or give {year_first}.")
    by_day, by_month = days.values()
    only = {"day first": by_day.notna() & by_month.isna(), "month first": by_month.notna() & by_day.isna()}
    for order, fits in only.items():
        sheet.show(order, (days[order][fits].drop_duplicates() - pd.Timestamp(0)).dt.days.tolist())
    for shown in (sheet.shown, shown_together(sheet.shown, sheet.shown_elsewhere)):
        if (dayfirst := shown_order(shown)) is not None:
            return dayfirst
    order_matters = by_day.notna() & by_month.notna() & (by_day != by_month)
    # Where the dates disagree, those of the rarer order are refused later.
    if order_matters.any() and not all(fits.any() for fits in only.values()):
        complaint = "is the only date that shows whether the day or the month comes first, and it may be mistyped."
        sheet.refuse(text, by_day.isna() != by_month.isna(), f"{complaint} Check it. {_ASK_ORDER}.")
        sheet.refuse(text, order_matters, f"could have its day or its month first. {_ASK_ORDER}.")
    return bool(only["day first"].sum() >= only["month first"].sum())


def _parse_days(sheet: Sheet, text: pd.Series, written: pd.Series) -> pd.Series:
    """Return the days that are ``written`` in the cells ``text``."""
    clear = _days_in(_CLEAR_FORMS, written)
    is_unclear = written.str.fullmatch("[0-9]{1,2}[ ./,-]+[0-9]+[ ./,-]+[0-9]+")
    if not is_unclear.any():
        return clear
    is_year_first = written.str.match("[0-9]{4}")
    sheet.refuse(
        text,
        min(is_unclear, is_year_first, key=sum),
        "is written differently from the other dates. A spreadsheet that converts only some dates may have swapped "
        "their day and month. Check them, and write all dates in the same format.",
    )
    days = {order: _days_in(forms, written[is_unclear]) for order, forms in _ORDERS.items()}
    dayfirst = sheet.options.dayfirst
    if dayfirst is None:
        dayfirst = _day_comes_first(sheet, text[is_unclear], written[is_unclear], days)
    order = "day first" if dayfirst else "month first"
    sheet.notes.append(f"Dates have the {order}.")
    sheet.refuse(text[is_unclear], days[order].isna(), f"is not a date with the {order}. Correct it.")
    return clear.mask(is_unclear, days[order])


def _since_midnight(clock: pd.Series) -> pd.Series:
    """Return times of day such as 14:05 or 2:05 p.m. as durations, or NaT. The hours may run past 24."""
    clock = clock.str.lower().where(clock.str.fullmatch(_CLOCK, case=False))
    digits = clock.str.replace(r"[^0-9:,.]\.?", "", regex=True).str.replace(",", ".")
    elapsed = pd.to_timedelta(digits.mask(digits.str.count(":") == 1, digits + ":00"), errors="coerce")
    half_a_day = pd.Timedelta(hours=12)
    by_twelve = elapsed.where(elapsed < pd.Timedelta(hours=13)) % half_a_day + half_a_day * clock.str.count("p")
    return elapsed.mask(clock.str.contains("m"), by_twelve)


def _with_zones(sheet: Sheet, text: pd.Series, times: pd.Series, zones: pd.Series) -> pd.Series:
    """Return the times with their one offset from UTC, or in UTC if they have several."""
    sheet.refuse(text, zones == "", "has no time zone, but other times have one. Give one for all times or for none.")
    named = {name: f"{hours:+03}" for name, hours in HOURS_EAST.items()}
    offsets = zones.str.upper().replace(named).str.replace("UTC|GMT", "", regex=True)
    is_known = offsets.str.fullmatch("[+-][01]?[0-9](:?[0-5][0-9])?")
    sheet.refuse(text, ~is_known, "has a time zone that is unknown or ambiguous. Write it as +01:00.")
    return pd.to_datetime(times.dt.strftime("%FT%T.%f") + offsets, format="ISO8601", utc=offsets.nunique() > 1)


def _parse_dates(sheet: Sheet, text: pd.Series) -> pd.Series:
    with suppress(ValueError):
        iso_dates = text.astype("timestamp[us][pyarrow]").astype("datetime64[us]")
        if iso_dates.between("1701", "2250").all():
            return iso_dates
    parts = text.str.extract(_DATE)
    sheet.refuse(text, parts.day.isna(), _UNREADABLE)
    elapsed = _since_midnight(parts.clock.fillna("0:00"))
    times = _parse_days(sheet, text, parts.day) + elapsed.where(elapsed <= pd.Timedelta(days=1))
    sheet.refuse(text, times.isna(), _UNREADABLE)
    zones = parts.zone.fillna("")
    return (times if (zones == "").all() else _with_zones(sheet, text, times, zones)).dt.as_unit("us")


def _parse_by_format(sheet: Sheet, text: pd.Series, form: str) -> pd.Series:
    if "%" in form:
        with suppress(ValueError, re.error):
            dates = pd.to_datetime(text, format=form, errors="coerce", utc="%z" in form.lower())
            form = ""
    if form:
        raise DataError(f'time_format cannot be {quoted(form)}. Give number, excel, unix, or a form like "%d.%m.%Y".')
    sheet.refuse(text, dates.isna(), "does not have the form of time_format. Correct one or the other.")
    return dates


def _whole_if_possible(values: pd.Series) -> pd.Series:
    return values.astype("int64") if ((values % 1 == 0) & (values.abs() < EXACT_INTEGERS)).all() else values


def _parse_times_of_day(sheet: Sheet, text: pd.Series) -> pd.Series:
    seconds = _since_midnight(text).dt.total_seconds()
    sheet.refuse(text, seconds.isna(), "is not a time of day like the others. Write it as 14:05.")
    complaint = "is earlier than the row before, and has no date. Add a column of dates, or sort the rows."
    sheet.refuse(text, seconds.diff() < 0, complaint)
    sheet.notes.append("The times have no date, and are counted in seconds from midnight.")
    return _whole_if_possible(seconds)


def _serial_dates(sheet: Sheet, counts: pd.Series, kind: str) -> pd.Series:
    complaint = f"is not a valid {kind} date number. Correct it, or leave time_format out."
    sheet.refuse(counts, ~counts.between(0, 2 * _SERIAL_RANGES[kind][1]), complaint)
    if kind == "unix":
        return pd.to_datetime(counts, unit="s").dt.round("us").dt.as_unit("us")
    # A serial number of ten digits is good to a second, and no better.
    return pd.to_datetime(counts, unit="D", origin=sheet.epoch).dt.round("s").dt.as_unit("us")


def _dates_among_numbers(sheet: Sheet, values: pd.Series) -> pd.Series:
    """Return the dates that numbers such as 20240131 stand for, or that serial numbers do if their header says so."""
    digits = len(f"{values.min():.0f}")
    if (
        digits in _COMPACT_FORMS
        and values.dtype.kind == "i"
        and (values // 10 ** (digits - 4)).between(1950, 2099).all()
    ):
        dates = pd.to_datetime(values.astype("str"), format=_COMPACT_FORMS[digits], errors="coerce")
        if dates.notna().mean() > 0.5:
            sheet.refuse(
                values, dates.isna(), f"is not a date. Correct it, or give {spelled('time_format', 'number')}."
            )
            sheet.notes.append(f"Column {quoted(values.name)} holds dates written as digits, such as 20240131.")
            return dates
    for kind in (kind for kind, counts in _SERIAL_RANGES.items() if values.between(*counts).all()):
        if re.search("date|stamp", bare_header(str(values.name))):
            sheet.notes.append(f"Column {quoted(values.name)} holds {kind.title()} date numbers.")
            return _serial_dates(sheet, values, kind)
        sheet.notes.append(f"The times are kept as numbers. If they are dates, give {spelled('time_format', kind)}.")
    return values


def _from_one_column(sheet: Sheet, cells: pd.Series) -> pd.Series:
    form = sheet.options.time_format
    if types.is_datetime64_any_dtype(cells):
        return cells
    if form not in (None, "number", *_SERIAL_RANGES):
        return _parse_by_format(sheet, text_of(cells), str(form))
    if form or is_numeric(cells) or most_cells(cells, is_number):
        values = _whole_if_possible(parse_numbers(sheet, cells))
        if form is None:
            return _dates_among_numbers(sheet, values)
        return values if form == "number" else _serial_dates(sheet, values, form)
    parse = _parse_times_of_day if most_cells(cells, is_time_of_day) else _parse_dates
    return parse(sheet, text_of(cells))


def _from_two_columns(sheet: Sheet, date: pd.Series, clock: pd.Series, is_seconds: bool) -> pd.Series:
    if sheet.options.time_format not in (None, *_SERIAL_RANGES):
        # The user's format describes both columns, with a space between.
        return _from_one_column(sheet, (text_of(date) + " " + text_of(clock)).rename(date.name))
    days = _from_one_column(sheet, date)
    complaint = f"is not a date, though {quoted(clock.name)} holds times of day. Choose one with {spelled('time')}."
    sheet.refuse(date, [not types.is_datetime64_any_dtype(days)], complaint)
    if not most_cells(clock, is_number):
        return _parse_dates(sheet, (days.dt.strftime("%F ") + text_of(clock)).rename(clock.name))
    # A spreadsheet stores a time of day as a fraction, with 0.5 for noon.
    seconds = clock if is_seconds else np.round(parse_numbers(sheet, clock) * 86_400)
    sheet.refuse(clock, ~seconds.between(0, 86_400), "is not a time of day. Write it as 14:05, or give time_format.")
    return days.dt.normalize() + pd.to_timedelta(seconds, unit="s")


def _in_time_zone(sheet: Sheet, times: pd.Series, name: str) -> pd.Series:
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise DataError(f"timezone cannot be {quoted(name)}. Give a name such as Europe/Berlin or UTC.") from None
    if not types.is_datetime64_any_dtype(times):
        raise sheet.error("the times are numbers, so they have no timezone. Leave it out.")
    if times.dt.tz is not None:
        return times.dt.tz_convert(zone)
    zoned = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    with suppress(ValueError):
        # The hour that comes twice can be told from the order of the rows, if they pass through it twice.
        zoned = times[times != times.shift()].dt.tz_localize(zone, ambiguous="infer").reindex(times.index).ffill()
    complaint = f"occurs twice or not at all in {printable(name)}, because the clocks change."
    sheet.refuse(times, zoned.isna(), f"{complaint} Write all times with offsets, such as +01:00.")
    return zoned


def parse_times(sheet: Sheet, positions: list[int]) -> pd.Series:
    """Return each row's time. ``positions`` is one column, or the date's and then the time of day's."""
    columns = [sheet.column(position) for position in positions]
    is_seconds = types.is_timedelta64_dtype(columns[-1])
    if is_seconds:
        columns[-1] = columns[-1].dt.total_seconds()
    for cells in columns:
        missing = is_missing(cells) if types.is_string_dtype(cells.dtype) else cells.isna()
        sheet.refuse(cells, missing, "is not a time. Every reading needs one: fill it in, or remove the row.")
    if len(columns) == 1:
        times = _from_one_column(sheet, columns[0])
    else:
        times = _from_two_columns(sheet, columns[0], columns[1], is_seconds)
    zone = sheet.options.timezone
    return times if zone is None else _in_time_zone(sheet, times.rename(columns[0].name), zone)
