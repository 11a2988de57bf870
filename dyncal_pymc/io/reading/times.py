"""The time of each reading, from one column or from a date and a time of day."""

import re
from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api import types

from dyncal_pymc.errors import DataError, printable, quoted
from dyncal_pymc.io.reading.dates import CLOCK, is_date, parse_dates, parts_of, seconds_of
from dyncal_pymc.io.reading.headers import bare, require_one
from dyncal_pymc.io.reading.numbers import is_number, numbers
from dyncal_pymc.io.reading.request import Request, option
from dyncal_pymc.io.reading.sheet import Sheet, cell_text, is_missing, is_numeric, text_of

# Each count's origin, its step in seconds, and the values that it has between 1990 and 2100.
COUNTS = {"excel": ("1899-12-30", 86_400, 32_874, 73_051), "unix": ("1970-01-01", 1, 6.3e8, 4.1e9)}
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def is_clock(text: str) -> bool:
    return bool(re.match(rf"{CLOCK} ?[a-z]{{0,4}}([+-][0-9:]+)?$", text.lower()))


def is_time(text: str) -> bool:
    return is_number(text) or is_date(text) or is_clock(text)


def _mostly(cells: pd.Series, test: Callable[[str], bool]) -> bool:
    some = [text for cell in cells.iloc[:: max(1, len(cells) // 50)] if (text := cell_text(cell))]
    return 2 * sum(map(test, some)) > len(some)


def time_columns(sheet: Sheet, found: list[int], request: Request, free: list[int]) -> list[int]:
    """One column, or the date's and then the time of day's. ``free`` are the columns that have no other role."""
    if not found and request.time is None:
        # A record read without its times would be pooled into one calibration, with nothing to show for it.
        for j in free:
            if not is_numeric(cells := sheet.column(j)) and _mostly(cells, is_date) and text_of(cells).nunique() > 1:
                raise DataError(
                    f'{sheet.source}: there is no column "time", but {quoted(sheet.title(j))} holds dates. Use it '
                    f"with {option('time')}; or to treat all rows as one calibration, give time=False (--time none)."
                )
    clocks = [j for j in found if not is_numeric(sheet.column(j)) and _mostly(sheet.column(j), is_clock)]
    dates = [j for j in found if j not in clocks]
    if clocks and not dates and len(beside := [j for j in free if _mostly(sheet.column(j), is_date)]) == 1:
        dates = beside
    if len(found) == 2 and not clocks and (request.time is not None or "date" in map(bare, map(sheet.title, found))):
        # A spreadsheet's time of day is a fraction.
        fractions = [
            j for j in found if _mostly(sheet.column(j), lambda text: re.fullmatch(r"0([.,]\d+)?", text) is not None)
        ]
        clocks = fractions if request.time is None else found[1:]
        dates = [j for j in found if j not in clocks]
    if len(clocks) == len(dates) == 1:
        return dates + clocks
    if found:
        require_one(sheet, "time", found)
    return found


def _counted(sheet: Sheet, values: pd.Series, count: str) -> pd.Series:
    origin, step, _, last = COUNTS[count]
    if (bad := (values < 0) | (values > 2 * last)).any():
        sheet.refuse(values, bad, f"is not a date as {count} counts them. Correct it, or leave time_format out.")
    # A serial number of ten digits is good to a second, and no better.
    elapsed = np.round(values * step, 0 if count == "excel" else 6)
    return pd.Timestamp(origin).as_unit("us") + pd.Series(np.round(elapsed * 1e6).astype("m8[us]"), values.index)


def _from_numbers(sheet: Sheet, cells: pd.Series, request: Request) -> pd.Series:
    """Numbers stay numbers, unless they spell dates, or their header says that they count them."""
    [values], name = numbers(sheet, [("time", cells)], request.decimal), quoted(cells.name)
    if request.time_format in COUNTS:
        return _counted(sheet, values, str(request.time_format))
    whole, low, high = ((values % 1 == 0) & (values.abs() < 2**53)).all(), values.min(), values.max()
    if request.time_format is None:
        digits = len(f"{low:.0f}")
        if whole and digits in _COMPACT and 1950 <= low / 10 ** (digits - 4) <= high / 10 ** (digits - 4) < 2100:
            dates = pd.to_datetime(values.astype("int64").astype("str"), format=_COMPACT[digits], errors="coerce")
            if dates.notna().mean() > 0.5:
                if dates.isna().any():
                    sheet.refuse(cells, dates.isna(), 'is not a date. Correct it, or give time_format="number".')
                sheet.notes.append(f"Column {name} spells dates, as 20240131 does.")
                return dates
        for count, (_, _, first, last) in COUNTS.items():
            if first <= low <= high <= last and re.search("date|stamp", bare(str(cells.name))):
                sheet.notes.append(f"Column {name} holds dates as {count.title()} counts them.")
                return _counted(sheet, values, count)
            if first <= low <= high <= last:
                sheet.notes.append(
                    f"The times are kept as numbers. If they are dates, give {option('time_format', quoted(count))}."
                )
    return values.astype("int64") if whole else values


def _from_clocks(sheet: Sheet, text: pd.Series) -> pd.Series:
    seconds = pd.Series(seconds_of(parts_of(text, f"^{CLOCK}$"), np.inf), text.index)
    if seconds.isna().any():
        sheet.refuse(text, seconds.isna(), "is not a time of day like the others. Write it as 14:05.")
    if (bad := seconds.diff() < 0).any():
        sheet.refuse(text, bad, "is earlier than the row before, and has no date. Add a column of dates, or sort them.")
    sheet.notes.append("The times have no date, and are counted in seconds from midnight.")
    return seconds.astype("int64") if (seconds % 1 == 0).all() else seconds


def _by_format(sheet: Sheet, text: pd.Series, form: str) -> pd.Series:
    try:
        dates = pd.to_datetime(text, format=form, errors="coerce", utc="%z" in form.lower()) if "%" in form else None
    except (ValueError, re.error):
        dates = None
    if dates is None:
        raise DataError(f'time_format cannot be {quoted(form)}. Give number, excel, unix, or a form like "%d.%m.%Y".')
    if dates.isna().any():
        sheet.refuse(text, dates.isna(), f"does not have the form {quoted(form)}. Correct it, or time_format.")
    return dates


def _filled(sheet: Sheet, cells: pd.Series) -> pd.Series:
    """The column, as text unless it has a type of its own."""
    cells = cells.dt.total_seconds() if types.is_timedelta64_dtype(cells) else cells
    if is_numeric(cells) or types.is_datetime64_any_dtype(cells):
        bad = cells.isna()
    else:
        text = text_of(cells)
        bad = is_missing(text)
        # Numbers that a workbook stores as such need no decimal mark.
        cells = cells if cells.dtype == object and _mostly(text, is_number) else text
    if bad.any():
        sheet.refuse(cells, bad, "is not a time. Every reading needs one: fill it in, or remove the row.")
    return cells


def _single(sheet: Sheet, cells: pd.Series, request: Request) -> pd.Series:
    if types.is_datetime64_any_dtype(cells):
        return cells
    if request.time_format not in (None, "number", *COUNTS):
        return _by_format(sheet, text_of(cells), str(request.time_format))
    if request.time_format or is_numeric(cells) or _mostly(cells, is_number):
        return _from_numbers(sheet, cells, request)
    return _from_clocks(sheet, cells) if _mostly(cells, is_clock) else parse_dates(sheet, cells, request.dayfirst)


def _joined(sheet: Sheet, date: pd.Series, clock: pd.Series, request: Request) -> pd.Series:
    if request.time_format not in (None, *COUNTS):
        return _single(sheet, (text_of(date) + " " + text_of(clock)).rename(date.name), request)
    days = _single(sheet, date, request)
    if not types.is_datetime64_any_dtype(days):
        sheet.refuse(
            date,
            [True],
            f"is not a date, though {quoted(clock.name)} holds times of day. Choose one column with {option('time')}.",
        )
    if not types.is_timedelta64_dtype(clock) and _mostly(clock, is_number):
        [share] = numbers(sheet, [("time", _filled(sheet, clock))], request.decimal)
        if (bad := (share < 0) | (share >= 1)).any():
            sheet.refuse(clock, bad, "is not a time of day. Write it as 14:05, or give time_format.")
        clock = pd.to_timedelta(np.round(share * 86_400), unit="s")
    if types.is_timedelta64_dtype(clock):
        return days.dt.normalize() + pd.to_timedelta(_filled(sheet, clock), unit="s")
    text = days.dt.date.astype("str") + " " + text_of(_filled(sheet, clock))
    return parse_dates(sheet, text.rename(clock.name), None)


def _in_zone(sheet: Sheet, times: pd.Series, cells: pd.Series, name: str) -> pd.Series:
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise DataError(f"timezone cannot be {quoted(name)}. Give a name such as Europe/Berlin or UTC.") from None
    if not types.is_datetime64_any_dtype(times):
        raise DataError(f"{sheet.source}: the times are numbers, so they have no timezone. Leave it out.")
    if times.dt.tz is not None:
        return times.dt.tz_convert(zone)
    zoned = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if zoned.isna().any():
        # The hour that comes twice can be told from the order of the rows, if they pass through it twice.
        changed = times != times.shift()
        try:
            return times[changed].dt.tz_localize(zone, ambiguous="infer").reindex(times.index).ffill()
        except ValueError:
            sheet.refuse(
                cells, zoned.isna(), f"comes twice or never in {printable(name)}. Write all with offsets, as +01:00."
            )
    return zoned


def read_times(sheet: Sheet, columns: list[int], request: Request) -> pd.Series:
    """Numbers or dates, with none missing."""
    first = _filled(sheet, sheet.column(columns[0]))
    if len(columns) == 1:
        times = _single(sheet, first, request)
    else:
        times = _joined(sheet, first, sheet.column(columns[1]), request)
    return times if request.timezone is None else _in_zone(sheet, times, first, request.timezone)
