"""One column's cells as numbers, times or labels. A cell that cannot be read is refused with its place."""

from typing import NoReturn

import numpy as np
import pandas as pd
from pandas.api import types

from dyncal_pymc.errors import DataError, printable, quoted

MISSING = frozenset({"", "na", "nan", "n/a", "n.a.", "#n/a", "null", "none"})
_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"


def refuse(cells: pd.Series, bad: pd.Series, source: str, complaint: str) -> NoReturn:
    """Raise for the first bad cell. ``complaint`` follows the cell's text."""
    first, others = int(np.argmax(bad)), int(bad.sum()) - 1
    more = f" The column has {others:,} more like it." if others else ""
    place = f"{source}, {cells.index.name} {printable(cells.index[first])}, column {quoted(cells.name)}"
    text = "" if pd.isna(cells.iloc[first]) else cells.iloc[first]
    raise DataError(f"{place}: {quoted(text)} {complaint}{more}")


def _text(cells: pd.Series) -> pd.Series:
    """The cells as trimmed text, and NaN for those that say they are empty."""
    text = cells.astype("str").str.strip()
    return text.mask(text.str.lower().isin(MISSING))


def _is_numeric(cells: pd.Series) -> bool:
    return bool(types.is_float_dtype(cells) or types.is_integer_dtype(cells))


def numbers(cells: pd.Series, source: str, if_empty: str) -> pd.Series:
    """Finite floats, and NaN for empty cells. ``if_empty`` says what an empty cell means."""
    text = cells if _is_numeric(cells) else _text(cells)
    if not _is_numeric(cells) and (bad := text.notna() & ~text.str.fullmatch(_NUMBER)).any():
        refuse(cells, bad, source, f"is not a number. Correct it, or leave the cell empty {if_empty}.")
    values = text.astype(float)
    if (bad := np.isinf(values)).any():
        refuse(cells, bad, source, f"is not a finite number. Correct it, or leave the cell empty {if_empty}.")
    return values


def labels(cells: pd.Series) -> pd.Series:
    """Text as typed, less the spaces around it."""
    if types.is_float_dtype(cells) and (cells.dropna() % 1 == 0).all() and not (cells.abs() > 2**53).any():
        cells = cells.astype("Int64")
    return cells.astype("str").fillna("").str.strip()


def times(cells: pd.Series, source: str) -> pd.Series:
    """Numbers or ISO dates, with none missing. Dates with a time zone come back in UTC."""
    if types.is_timedelta64_dtype(cells):
        cells = cells.dt.total_seconds()
    typed = types.is_datetime64_any_dtype(cells) or _is_numeric(cells)
    text = cells if typed else _text(cells)
    if (bad := text.isna()).any():
        refuse(cells, bad, source, "is not a time. Every reading needs one: fill it in, or remove the row.")
    if types.is_datetime64_any_dtype(cells):
        return cells
    if typed or text.str.fullmatch(_NUMBER).mean() > 0.5:
        values = numbers(cells, source, "and remove the row")
        return values.astype("int64") if ((values % 1 == 0) & (values.abs() < 2**53)).all() else values

    dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    if (bad := dates.isna() | ~text.str.match(r"[0-9]{4}[-/.]")).any():
        refuse(cells, bad, source, "is not a time. Write numbers throughout, or dates as 2024-01-31 14:05.")
    zoned = text.str.contains(r"[T ].*(?:Z|[+-][0-9]{2}(?::?[0-9]{2})?)$")
    if zoned.any() and not zoned.all():
        refuse(cells, ~zoned, source, "has no time zone, but other times have. Give one to all or to none.")
    return dates if zoned.any() else dates.dt.tz_localize(None)
