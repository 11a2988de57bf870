"""Which rows of a sheet are its table: not the titles above the header, nor units, comments, notes or summaries.

A row is set aside only if it could not be a damaged reading, and the user is told of it. Anything else stays, to be
read or refused.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np

from dyncal_pymc.data.parsing.numbers import is_no_reading, is_number, is_value
from dyncal_pymc.data.parsing.sheet import Rows, Sheet
from dyncal_pymc.data.parsing.text import MISSING, bare_header, is_empty
from dyncal_pymc.data.parsing.times import could_be_time, is_date
from dyncal_pymc.errors import DataError, counted, spelled
from dyncal_pymc.io.reading.columns import columns_headed, roles_in
from dyncal_pymc.io.reading.row_filter import conditions_of
from dyncal_pymc.options.reading import ROLES, Column

# The header is sought among so many rows at the start, and notes among so many at the end.
END_ROWS = 300
MOST_TITLE_ROWS = 30
MOST_UNIT_ROWS = 5
MOST_SKIPPED = 10_000
RESPONSES = ("standards", "unknowns", "y")
# The first word of a row that sums up the table.
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|mean|average|avg|median|max(imum)?|min(imum)?|count|slope|intercept|r ?2|r squared"
    r"|(rel(ative)? )?(standard deviation|std? ?dev)|%? ?(r?sd|cv)"
)


def filled(row: list[str]) -> list[str]:
    return list(filter(None, row))


def _holds_values(row: list[str]) -> bool:
    return any(map(could_be_time, filled(row)))


def _header_score(row: list[str], named: list[Column], is_standard: Callable[[str], bool]) -> int:
    """Return the evidence that a row is the header: how many roles, named columns and standards it has."""
    if len(filled(row)) < 2 or any(map(is_date, row)):
        return 0
    roles = roles_in(cell for cell in row if not is_number(cell))
    score = len(roles) + (sum(map(is_standard, row)) > 1)
    score += 2 * sum(bool(columns_headed(row, name)) for name in named if not str(name).isdigit())
    # The header of a wide table holds numbers, as a reading does.
    if "time" in roles and sum(map(is_value, row)) > 1:
        return score + 1
    # A setting such as "Time: 14:05" names one role, and is no header.
    return 0 if score == 1 and _holds_values(row) else score


def _find_header(sheet: Sheet, is_standard: Callable[[str], bool]) -> int | None:
    """Return the row with the most evidence; or else the first that is about as full as the values, if it is words."""
    rows = sheet.rows(slice(END_ROWS))
    sizes = {number: len(filled(row)) for number, row in rows.items()}
    named = [name for role in ROLES for name in sheet.options.columns(role)]
    named += [condition.column for condition in conditions_of(sheet.options)]
    scores = {number: _header_score(row, named, is_standard) for number, row in rows.items()}
    if any(scores.values()):
        return max(rows, key=lambda number: (scores[number], sizes[number]))
    of_values = [sizes[number] for number, row in rows.items() if sizes[number] > 1 and _holds_values(row)]
    first_full = next((number for number in rows if sizes[number] >= max(np.median(of_values or [0]) - 1, 2)), None)
    # The header of a wide table may be nothing but the standards' values.
    return first_full if first_full and (sheet.options.wide or not _holds_values(rows[first_full])) else None


def below_header(sheet: Sheet, is_standard: Callable[[str], bool]) -> tuple[Sheet, Rows | None]:
    """Return the rows under the header, and the last rows above it. Those are None if no row is the header."""
    if sheet.cells.empty:
        raise sheet.error(f"there are no readings{' in those cells' if sheet.options.cells else ''}. Check the source.")
    if sheet.headers:
        return sheet, None
    number = stated = sheet.options.header
    if stated is None or stated is True:
        number = _find_header(sheet, is_standard) or (stated and sheet.cells.index[0])
    if not number:
        rows = sheet.rows(slice(END_ROWS))
        titles = list(takewhile(lambda at: len(filled(rows[at])) < 2 and not _holds_values(rows[at]), rows))
        return replace(sheet.skipping(titles, "above the table"), headers=[""] * len(sheet.positions)), None
    if number not in sheet.cells.index:
        raise sheet.error(f"there is no header in {sheet.row_noun} {number}. Correct {spelled('header')}.")

    place = sheet.cells.index.get_loc(number)
    above = sheet.rows(slice(max(0, place - MOST_TITLE_ROWS), place))
    sheet = sheet.skipping(list(sheet.cells.index[:place]), "above the header")
    return replace(sheet.keeping(slice(1, None)), headers=sheet.rows(slice(1))[number]), above


def _is_words(cell: str) -> bool:
    """Return whether a cell is text that could not be a value, even a mistyped one. A unit such as 1/cm is."""
    return not is_no_reading(cell) and not re.match(r"[+−<>.,-]?[0-9](?!/[^0-9])", cell)


def _is_unit_row(sheet: Sheet, row: list[str]) -> bool:
    has_no_value = all(_is_words(cell) or cell.lower() in MISSING for cell in row)
    has_a_unit = any(_is_words(row[at]) for at in sheet.playing(*RESPONSES, "x", "time"))
    # Dashes under every number, in a row that has no time and no label, stand where units would.
    return (has_no_value and has_a_unit) or set(row) <= {"", "-"}


def _is_comment(sheet: Sheet, row: list[str]) -> bool:
    # A label such as #4, or an error such as #N/A, is none.
    has_response = any(is_number(row[at]) for at in sheet.playing(*RESPONSES))
    return bool(re.match("#( |#|[A-Za-z]+[ :])", row[0])) and not has_response


def _is_footer(sheet: Sheet, number: int, row: list[str], is_set_apart: bool) -> bool:
    """Return whether a row at the end of the table is a summary or a note."""
    first = next(iter(filled(row)), "")
    if not _is_words(first) or any(could_be_time(row[at]) for at in sheet.roles["time"]):
        return False
    if _SUMMARY.fullmatch(bare_header(first)):
        return True
    # A value with an outlier letter, such as O.5, is no prose.
    words = [row[at] for at in sheet.playing("x", "time") if _is_words(row[at])]
    has_prose_for_a_value = any(" " in cell or not re.search("[0-9]", cell) for cell in words)
    values = filled([row[at] for at in sheet.playing(*RESPONSES, "x")])
    if any(is_number(cell) or is_no_reading(cell) for cell in values):
        return has_prose_for_a_value and is_set_apart
    # One word by itself may be the label of a sample that was not read.
    is_lone_remark = len(filled(row)) == 1 and (is_set_apart or " " in first)
    stops_short = sheet.widths is not None and sheet.widths[number] <= max(sheet.playing(*RESPONSES, "x", "time"))
    return has_prose_for_a_value or stops_short or is_lone_remark


def _footer_rows(sheet: Sheet) -> list[int]:
    rows = sheet.rows(slice(-END_ROWS, None))
    # These come after a blank row, with no reading between.
    set_apart = set()
    for previous, number in pairwise(rows):
        if number - previous > 1 or (previous in set_apart and _is_words(next(iter(filled(rows[previous])), ""))):
            set_apart.add(number)
    return sorted(
        takewhile(lambda number: _is_footer(sheet, number, rows[number], number in set_apart), reversed(rows))
    )


def without_extra_rows(sheet: Sheet) -> Sheet:
    """Return the sheet without units, comments and footers. A column that has a type of its own has none."""
    responses = sheet.playing(*RESPONSES)
    if not responses or (sheet.widths is None and sheet.column(responses[0]).dtype != object):
        return sheet
    head = sheet.rows(slice(MOST_UNIT_ROWS if any(sheet.headers) else 0))
    units = list(takewhile(lambda number: _is_unit_row(sheet, head[number]), head))
    if units:
        sheet.units = {position: cell for position, cell in enumerate(head[units[0]]) if _is_words(cell)}
    sheet = sheet.skipping(units, "under the header, as units")
    if sheet.widths is not None:
        marked = sheet.rows(np.flatnonzero(sheet.column(0).str.startswith("#"))[:MOST_SKIPPED])
        sheet = sheet.skipping([number for number, row in marked.items() if _is_comment(sheet, row)], "as comments")
    return sheet.skipping(_footer_rows(sheet), "below the table")


def without_blank_rows(sheet: Sheet) -> Sheet:
    """Return the sheet without rows that are empty in every column that is read, as they are beside a longer table."""
    used = sheet.playing(*(role for role in sheet.roles if role != "ignore"))
    if len(used) > 1:
        sheet = sheet.keeping(~np.all([is_empty(sheet.column(position)) for position in used], axis=0))
    if sheet.cells.empty:
        raise sheet.error("there are no readings in those columns. Check that they are the right ones.")
    return sheet


def check_line_widths(sheet: Sheet) -> None:
    """Refuse a line of text whose cells may have slipped.

    In ``1,5,5,2`` under the header ``time,x,y``, a decimal comma has split 5.2 in two. Reading on would give a wrong
    response and no sign of it.
    """
    if sheet.widths is None or sheet.cells.empty:
        return
    widths = sheet.widths[sheet.cells.index]
    header_width = max((number for number, header in enumerate(sheet.headers, 1) if header), default=0)
    # Separators at the end of every line are harmless. On one line alone they hide a cell that has been split.
    full_width = max(header_width, widths.min()) if header_width else widths.mode()[0]
    is_wrong = widths != full_width
    if header_width and sheet.separator in (",", " "):
        # These two also occur inside numbers and labels, so every line may have been split alike.
        is_wrong |= (sheet.cells.iloc[:, header_width:] != "").any(axis=1)
    # Some people and programs always leave off the empty cells at the end of a line.
    is_short = (widths < full_width) & (widths > max(sheet.playing(*RESPONSES, "x", "time"), default=0))
    if is_short.sum() > 1 and sheet.separator != " " and (sheet.column(full_width - 1) != "")[~is_short].all():
        is_wrong &= ~is_short
    for line, width in widths[is_wrong].head(1).items():
        expected = f"under a header of {header_width}" if header_width else f"where most lines have {full_width}"
        raise DataError(
            f"{sheet.source}, line {line}: {counted(width, 'cell')} {expected}. Give every line the same number of "
            "cells. Put quotes around any cell that holds the separator, and NA in any empty cell. Or pick out the "
            f"table with {spelled('cells', 'A2:D40')}."
        )
