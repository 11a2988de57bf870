"""Finding the header of the table, below any titles and settings that an instrument writes first.

The header is the row that names most roles. If no row names any, it is the first full row of words above the values.
A table may also have none, and then its columns go by number.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dyncal_pymc.data.parsing.dates import is_date
from dyncal_pymc.data.parsing.numbers import is_number, is_value
from dyncal_pymc.data.parsing.sheet import Rows, Sheet
from dyncal_pymc.data.parsing.time_column import could_be_time
from dyncal_pymc.errors import DataError, option_hint
from dyncal_pymc.io.reading.column_roles import columns_headed, roles_in
from dyncal_pymc.io.reading.extra_rows import filled_count, skip_rows
from dyncal_pymc.io.reading.options import ROLES, Column, ReadOptions
from dyncal_pymc.io.reading.row_filter import conditions_of

# The header is sought among so many rows.
SEARCHED_ROWS = 300
MOST_TITLE_ROWS = 30

type LabelTest = Callable[[str], bool]


def _holds_values(row: list[str]) -> bool:
    """Whether any cell is a number, a date or a time of day."""
    return any(could_be_time(cell) for cell in row if cell)


def _headers_named_by_user(options: ReadOptions) -> list[Column]:
    names = [name for role in ROLES for name in options.columns(role)]
    names += [condition.column for condition in conditions_of(options)]
    return [name for name in names if not str(name).isdigit()]


def _header_score(row: list[str], named: list[Column], is_standard: LabelTest) -> int:
    """The evidence that a row is the header, or 0."""
    if filled_count(row) < 2 or any(map(is_date, row)):
        return 0
    roles = roles_in([cell for cell in row if not is_number(cell)])
    score = len(roles)
    score += 2 * sum(1 for name in named if columns_headed(row, name))
    if sum(map(is_standard, row)) > 1:
        score += 1
    # The header of a wide table holds numbers, as a reading does.
    if "time" in roles and sum(map(is_value, row)) > 1:
        return score + 1
    # A setting such as "Time: 14:05" names one role, and is no header.
    if score == 1 and _holds_values(row):
        return 0
    return score


def _header_by_shape(rows: Rows, wide: bool | None) -> int | None:
    """The first row of words that is about as full as the rows of values, and above them."""
    filled = {number: filled_count(row) for number, row in rows.items()}
    with_values = [number for number, row in rows.items() if filled[number] > 1 and _holds_values(row)]
    usual = np.median([filled[number] for number in with_values]) if with_values else 0
    for number in rows:
        if filled[number] >= max(usual - 1, 2):
            if number not in with_values:
                return number
            break
    if wide:
        # Its header may be nothing but the standards' values.
        return next((number for number in rows if filled[number] >= usual - 1), None)
    return None


def _detect_header(sheet: Sheet, options: ReadOptions, is_standard: LabelTest) -> int | None:
    rows = sheet.rows(slice(SEARCHED_ROWS))
    named = _headers_named_by_user(options)
    scores = {number: _header_score(row, named, is_standard) for number, row in rows.items()}
    best = max(rows, key=lambda number: (scores[number], filled_count(rows[number])))
    if scores[best] > 0:
        return best
    return _header_by_shape(rows, options.wide)


def _header_number(sheet: Sheet, options: ReadOptions, is_standard: LabelTest) -> int | None:
    """The header's line or row. ``header=True`` says that there is one, but not where."""
    if options.header is False:
        return None
    if options.header is None:
        return _detect_header(sheet, options, is_standard)
    if options.header is True:
        return _detect_header(sheet, options, is_standard) or sheet.cells.index[0]
    return options.header


def _without_header(sheet: Sheet) -> Sheet:
    rows = sheet.rows(slice(SEARCHED_ROWS))
    in_table = (number for number, row in rows.items() if filled_count(row) > 1 or _holds_values(row))
    first = next(in_table, 0)
    titles = [number for number in rows if number < first]
    return replace(skip_rows(sheet, titles, "above the table"), headers=[""] * sheet.column_count)


def below_header(sheet: Sheet, options: ReadOptions, is_standard: LabelTest) -> tuple[Sheet, Rows | None]:
    """The rows under the header, with ``headers`` set, and the last rows above it.

    If there is no header, each of ``headers`` is empty. If no row is the header, there are none above it: None.
    """
    if sheet.cells.empty:
        where = " in those cells" if options.cells else ""
        raise DataError(f"{sheet.source}: there are no readings{where}. Check the source.")
    if sheet.headers is not None:
        return sheet, None
    number = _header_number(sheet, options, is_standard)
    if number is None:
        return _without_header(sheet), None
    if number not in sheet.cells.index:
        raise DataError(
            f"{sheet.source}, {sheet.row_noun} {number}: there is no header here. Correct {option_hint('header', '…')}."
        )

    above = sheet.cells.index[sheet.cells.index < number].tolist()
    titles = sheet.rows(slice(max(0, len(above) - MOST_TITLE_ROWS), len(above))) if above else {}
    sheet = skip_rows(sheet, above, "above the header")
    headers = sheet.rows(slice(1))[number]
    return replace(sheet.keeping(slice(1, None)), headers=headers), titles
