"""The table within a sheet: its header, and which rows are titles, units or notes.

A row is set aside only if it could not be a damaged reading. Anything else stays, to be read or refused.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.errors import DataError, counted, listed, quoted
from dyncal_pymc.io.reading.dates import is_date
from dyncal_pymc.io.reading.headers import bare, matching, position, roles_in
from dyncal_pymc.io.reading.labels import key
from dyncal_pymc.io.reading.numbers import is_no_reading, is_number
from dyncal_pymc.io.reading.request import ROLES, Request, option
from dyncal_pymc.io.reading.sheet import MISSING, Sheet, is_numeric, text_of
from dyncal_pymc.io.reading.times import is_time

HEAD, TAIL, UNIT_ROWS, MANY = 300, 300, 5, 10_000
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|mean|average|avg|median|max(imum)?|min(imum)?|count|slope|intercept|r ?2|r squared"
    r"|(rel(ative)? )?(standard deviation|std? ?dev)|%? ?(r?sd|cv)"
)
ANALYTES = ("analyte", "compound", "component", "element")


def _holds_values(row: list[str]) -> bool:
    return any(map(is_time, filter(None, row)))


def _skip(sheet: Sheet, places: list[int], what: str) -> Sheet:
    if not places:
        return sheet
    first = next(filter(None, sheet.keeping(sheet.cells.index == places[0]).rows(slice(1))[places[0]]), "")
    sheet.notes.append(f"Skipped {what}: {sheet.unit} {listed(places)} ({quoted(first, 30)}).")
    return sheet.keeping(~sheet.cells.index.isin(places))


def _header_place(sheet: Sheet, request: Request, is_standard: Callable[[str], bool]) -> int | None:
    """The row that names most roles; or else the first full row of words above the values."""
    rows = sheet.rows(slice(HEAD))
    named = [name for role in ROLES for name in request.columns(role)] + [c.column for c in request.conditions]
    named = [name for name in named if not str(name).isdigit()]
    filled = {place: sum(map(bool, row)) for place, row in rows.items()}

    def score(place: int) -> float:
        if filled[place] < 2 or any(map(is_date, row := rows[place])):
            return 0
        roles = roles_in([cell for cell in row if not is_number(cell)])
        hits = len(roles) + 2 * sum(bool(matching(row, name)) for name in named) + (sum(map(is_standard, row)) > 1)
        # The header of a wide table holds numbers, as a reading does. A line such as "Date: 2024-01-31" is neither.
        wide = "time" in roles and sum(map(is_number, row)) > 1
        return (hits + wide) * (wide or not _holds_values(row) or hits > 1)

    if score(best := max(rows, key=lambda place: (score(place), filled[place]))):
        return best
    valued = [place for place in rows if filled[place] > 1 and _holds_values(rows[place])]
    usual = np.median([filled[place] for place in valued]) if valued else 0
    first = next((place for place in valued if filled[place] >= usual - 1), np.inf)
    words = [place for place in rows if place < first and filled[place] >= max(usual - 1, 2) and place not in valued]
    if words or not request.wide:
        return words[0] if words else None
    return next((place for place in rows if filled[place] >= usual - 1), None)


def find_header(sheet: Sheet, request: Request, is_standard: Callable[[str], bool]) -> Sheet:
    """The sheet from its header down. Without one, every header is empty."""
    if sheet.cells.empty:
        raise DataError(
            f"{sheet.source}: there are no readings{' in those cells' * bool(request.cells)}. Check the source."
        )
    if sheet.headers is not None:
        return sheet
    place = None if request.header is False else request.header
    if request.header is None or request.header is True:
        place = _header_place(sheet, request, is_standard) or (request.header and sheet.cells.index[0])
    if place is None:
        rows = sheet.rows(slice(HEAD))
        first = next((at for at, row in rows.items() if sum(map(bool, row)) > 1 or _holds_values(row)), 0)
        return replace(
            _skip(sheet, [at for at in rows if at < first], "above the table"), headers=[""] * sheet.cells.shape[1]
        )
    if place not in sheet.cells.index:
        raise DataError(
            f"{sheet.source}, {sheet.unit} {place}: there is no header here. Correct {option('header', '…')}."
        )
    sheet = _skip(sheet, sheet.cells.index[sheet.cells.index < place].tolist(), "above the header")
    headers, body = sheet.rows(slice(1))[place], sheet.keeping(slice(1, None))
    # Exports that were joined end to end repeat it.
    j = next(j for j, header in enumerate(headers) if header)
    alike = body.rows(np.flatnonzero(text_of(body.column(j)) == headers[j])[:MANY])
    return replace(
        _skip(body, [at for at, row in alike.items() if row == headers], "the header again"), headers=headers
    )


def select_rows(sheet: Sheet, request: Request) -> Sheet:
    """The rows that ``where`` keeps."""
    before = len(sheet.cells)
    for column, values, wanted in request.conditions:
        text = text_of(sheet.column(position(sheet, column, option("where", "…"))))
        held = {cell: key(cell) for cell in text.unique()}
        if absent := [value for value in values if wanted and key(value) not in held.values()]:
            raise DataError(
                f"{sheet.source}: no row has {quoted(absent[0])} in column {quoted(text.name)}. It holds "
                f"{listed([quoted(cell, 30) for cell in held], 8)}. Correct {option('where', '…')}."
            )
        chosen = [cell for cell, plain in held.items() if plain in map(key, values)]
        sheet = sheet.keeping(text.isin(chosen).to_numpy() == wanted)
    if request.conditions:
        sheet.notes.append(f"The filter keeps {len(sheet.cells):,} of {counted(before, 'row')}.")
    return sheet


def refuse_mixed_analytes(sheet: Sheet, free: list[int], request: Request) -> None:
    filtered = [position(sheet, condition.column, "where") for condition in request.conditions]
    for j in free if request.instrument is None else ():
        if bare(sheet.title(j)) in ANALYTES and j not in filtered:
            text = text_of(sheet.column(j))
            if len(kinds := text[text != ""].unique()) > 1:
                raise DataError(
                    f"{sheet.source}: column {quoted(text.name)} holds {listed([quoted(kind) for kind in kinds])}, "
                    f"which cannot share a curve. Pick one with {option('where', quoted(f'{text.name}={kinds[0]}'))}, "
                    f"or give each its own with {option('instrument', quoted(text.name))}."
                )


def _is_words(cell: str) -> bool:
    return bool(cell) and not is_no_reading(cell) and not re.match(r"[+−<>.,-]?[0-9](?!/[^0-9])", cell)


def trim(sheet: Sheet, responses: list[int], x: list[int], time: list[int]) -> Sheet:
    """Set aside the units under the header, comments, and the notes and summaries below the table."""
    if sheet.widths is None and not pd.api.types.is_object_dtype(sheet.column(responses[0])):
        return sheet
    values, units = [*responses, *x, *time], []
    for place, row in sheet.rows(slice(UNIT_ROWS)).items() if any(sheet.headers or ()) else ():
        words = all(_is_words(cell) or cell.lower() in MISSING for cell in row)
        # Dashes under every number, in a row that has no time and no label, stand where units would.
        dashes = all(cell in ("", "-") for cell in row)
        if not (dashes or (words and any(_is_words(row[j]) for j in values))):
            break
        units.append(place)
    sheet = _skip(sheet, units, "under the header, as units")
    if sheet.widths is not None:
        marked = sheet.rows(np.flatnonzero(sheet.column(0).str.startswith("#"))[:MANY])
        marked = {at: row for at, row in marked.items() if re.match("#( |#|[A-Za-z]+[ :])", row[0])}
        comments = [at for at, row in marked.items() if not any(is_number(row[j]) for j in responses)]
        sheet = _skip(sheet, comments, "as comments")

    rows, notes = sheet.rows(slice(-TAIL, None)), list[int]()
    parted = np.array(list(rows))[1:][np.diff(list(rows)) > 1]
    for place, row in reversed(rows.items()):
        first, timed = next(filter(None, row), ""), any(is_time(row[j]) for j in time)
        if timed or not _is_words(first):
            break
        if not _SUMMARY.fullmatch(bare(first)):
            alone = sum(map(bool, row)) == 1
            short = sheet.widths is not None and sheet.widths[place] <= max(values)
            # No reading lies between the last blank row and this one.
            apart = (
                len(parted) > 0
                and (since := parted[parted <= place]).size
                and not any(
                    not _is_words(next(filter(None, other), ""))
                    for at, other in rows.items()
                    if since[-1] <= at < place
                )
            )
            misplaced = any(_is_words(row[j]) and (" " in row[j] or not re.search("[0-9]", row[j])) for j in x + time)
            read = any(is_number(row[j]) or (row[j] and is_no_reading(row[j])) for j in responses + x)
            if not (
                (misplaced and apart) or (not read and (short or misplaced or (alone and (apart or " " in first))))
            ):
                break
        notes.insert(0, place)
    return _skip(sheet, notes, "below the table")


def without_blank_rows(sheet: Sheet, used: list[int]) -> Sheet:
    """Beside a longer table, a row may be empty in every column that is read."""
    blank = np.arange(len(sheet.cells))
    for j in used:
        cells = sheet.column(j) if len(blank) == len(sheet.cells) else sheet.column(j).iloc[blank]
        blank = blank[(cells.isna() if is_numeric(cells) else text_of(cells) == "").to_numpy()]
    return sheet.keeping(~np.isin(np.arange(len(sheet.cells)), blank)) if len(blank) and len(used) > 1 else sheet


def check_widths(sheet: Sheet, needed: int) -> None:
    """Refuse a line of text whose cells may have slipped. Only the first ``needed`` cells hold numbers or times."""
    if sheet.widths is None or sheet.cells.empty:
        return
    widths, headers = sheet.widths.to_numpy(), sheet.headers or []
    named = max((j + 1 for j, header in enumerate(headers) if header), default=0)
    usual = int(np.bincount(widths).argmax())
    # Separators at the end of every line are harmless. On one line alone they hide a cell that has been split.
    width = max(named, widths.min()) if named else usual
    bad = widths != width
    for j in range(named, sheet.cells.shape[1]) if named and sheet.separator in ", " else ():
        bad |= (text_of(sheet.column(j)) != "").to_numpy()
    if (short := (widths < width) & (widths >= needed)).sum() > 1 and sheet.separator != " ":
        # Some people and programs leave off every empty cell at the end of a line.
        full = sheet.keeping(widths == width)
        bad &= ~short | bool((text_of(full.column(width - 1)) == "").any())
    if bad.any():
        first, place = int(np.argmax(bad)), pd.Index(sheet.cells.index)
        beside = f"under a header of {named}" if named else f"where most lines have {usual}"
        raise DataError(
            f"{sheet.source}, line {place[first]}: {counted(int(widths[first]), 'cell')} {beside}. Give every line the "
            "same number, with quotes around any cell that holds the separator and NA in an empty one; or pick out "
            f"the table with {option('cells', '"A2:D40"')}."
        )
