"""Tables one under another, each with its title and perhaps its own copy of the header.

    Compound 1: caffeine
    Name   Conc   Area
    ...
    Compound 2: theobromine
    Name   Conc   Area
    ...

Titles that differ name analytes, unless they name plates, days or the like. Blocks with no titles, or with the same
ones, are exports that were joined end to end, and make one table.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.data.parsing.cells import text_of
from dyncal_pymc.data.parsing.dates import is_date
from dyncal_pymc.data.parsing.labels import label_key
from dyncal_pymc.data.parsing.numbers import is_no_reading, is_number
from dyncal_pymc.data.parsing.sheet import Rows, Sheet
from dyncal_pymc.errors import DataError, counted, listed, quoted
from dyncal_pymc.io.reading.column_roles import columns_headed
from dyncal_pymc.io.reading.extra_rows import MOST_SKIPPED, skip_rows
from dyncal_pymc.io.reading.meaning.analyte_columns import ANALYTE_WORDS, OF_AN_OCCASION, names_analytes
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.io.reading.row_filter import WHERE_HINT, Condition

_ANALYTE_START = rf"(?i)(?:{ANALYTE_WORDS})(?: name)?(?: ?#?[0-9]+)?"
_ANALYTE_LINE = re.compile(rf"{_ANALYTE_START} ?[:=] *(?P<name>[^:= ].*)")


class Block(NamedTuple):
    """The rows under one title. ``analyte`` is "" if the titles name none."""

    sheet: Sheet
    title: str = ""
    analyte: str = ""


def _line(row: list[str]) -> str:
    return " ".join(" ".join(row).split())


def _repeats_of_header(body: Sheet) -> IntArray:
    """Their positions among the rows."""
    headers = body.headers or []
    position = next(position for position, header in enumerate(headers) if header)
    starts_alike = np.flatnonzero(text_of(body.column(position)) == headers[position])[:MOST_SKIPPED]
    return starts_alike[[row == headers for row in body.rows(starts_alike).values()]]


def _is_title(row: list[str], known_starts: set[str]) -> bool:
    """Whether a row above a header is a title, and not the last reading of the block before."""
    filled = [cell for cell in row if cell]
    if not filled or filled[0] in known_starts:
        return True
    return len(filled) <= 2 and not any(is_number(cell) or is_no_reading(cell) for cell in filled)


def _titles_above(body: Sheet, position: int, start: int, first_titles: Rows) -> Rows:
    """The title rows right above a position and from ``start`` on. They are no more than the first block has."""
    first_cells = (next((cell for cell in row if cell), "") for row in first_titles.values())
    known_starts = {cell for cell in first_cells if not is_number(cell)}
    titles: Rows = {}
    for number, row in reversed(body.rows(slice(max(start, position - len(first_titles)), position)).items()):
        if not _is_title(row, known_starts):
            break
        titles = {number: row} | titles
    return titles


def _titles_between_rows(body: Sheet, above: Rows) -> list[Rows]:
    """Where the header stands once, the lines such as "Compound 2: theobromine", the first of them included."""
    opening = [(number, row) for number, row in (above | body.rows(slice(1))).items() if _names_analyte(row)]
    if not opening:
        return []
    marked = np.flatnonzero(text_of(body.column(0)).str.match(_ANALYTE_START))
    within = {number: row for number, row in body.rows(marked[:MOST_SKIPPED]).items() if _names_analyte(row)}
    return [{number: row} for number, row in (dict(opening[-1:]) | within).items()]


def _names_analyte(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) <= 2 and not any(map(is_number, filled[1:])) and bool(_ANALYTE_LINE.fullmatch(_line(row)))


def _names_an_occasion(row: list[str]) -> bool:
    return bool(OF_AN_OCCASION.search(_line(row))) or any(map(is_date, [*row, *_line(row).split()]))


def _titles_and_analytes(titles: list[Rows]) -> tuple[list[str], list[str]]:
    """What tells each block from the others, and the part of that which names an analyte."""
    depth = min(map(len, titles))
    own = [list(rows.values())[len(rows) - depth :] for rows in titles]
    differing = [place for place in range(depth) if len({_line(rows[place]) for rows in own}) > 1]
    words = [" ".join(_line(rows[place]) for place in differing) for rows in own]

    stated = [[_ANALYTE_LINE.fullmatch(_line(row)) for row in rows.values()] for rows in titles]
    if all(map(any, stated)):
        analytes = [[match["name"] for match in matches if match][-1] for matches in stated]
    else:
        of_analytes = [place for place in differing if not all(_names_an_occasion(rows[place]) for rows in own)]
        analytes = [" ".join(_line(rows[place]) for place in of_analytes) for rows in own]
    return words, analytes


def split_blocks(body: Sheet, above: Rows | None, options: ReadOptions) -> list[Block]:
    """``body`` is all that stands under the first header, and ``above`` is what stands over it, if it is a row."""
    if above is None or body.cells.empty:
        return [Block(body)]
    repeats = _repeats_of_header(body)
    repeated_headers = body.cells.index[repeats].tolist()
    if len(repeats):
        titles = [above, *(_titles_above(body, at, before + 1, above) for before, at in pairwise([-1, *repeats]))]
        starts = repeated_headers
    else:
        titles = _titles_between_rows(body, above) or [above]
        starts = [next(iter(rows)) for rows in titles[1:]]

    body = skip_rows(body, repeated_headers, "the header again")
    body = skip_rows(body, [number for rows in titles for number in rows if number not in above], "as titles")
    words, analytes = _titles_and_analytes(titles)
    if options.instrument is False:
        analytes = [""] * len(titles)
    if len(set(words)) == 1 and len(set(analytes)) == 1:
        return [Block(body, analyte=analytes[0])]

    block_numbers = np.searchsorted(starts, body.cells.index)
    sheets = [body.keeping(block_numbers == number) for number in range(len(titles))]
    blocks = [Block(*block) for block in zip(sheets, words, analytes, strict=True) if not block[0].cells.empty]
    return [block._replace(sheet=block.sheet.copy()) for block in blocks] or [Block(body)]


def picks_blocks(condition: Condition, sheet: Sheet) -> bool:
    """Whether a condition is about the analyte, in a sheet that has no column of that name."""
    is_a_column = bool(columns_headed(sheet.headers or [], condition.column))
    return condition.sign in ("=", "!=") and names_analytes(str(condition.column)) and not is_a_column


def chosen_blocks(blocks: list[Block], conditions: list[Condition]) -> tuple[list[Block], list[Condition]]:
    """The blocks that ``where`` picks by their analytes, and its conditions that are about rows."""
    sheet = blocks[0].sheet
    analytes = {label_key(block.analyte): block.analyte for block in blocks if block.analyte}
    about_blocks = [condition for condition in conditions if analytes and picks_blocks(condition, sheet)]
    shown = listed([quoted(name, 30) for name in analytes.values()], 8)
    for condition in about_blocks:
        keys = {label_key(value) for value in condition.values}
        is_wanted = condition.sign == "="
        blocks = [block for block in blocks if (label_key(block.analyte) in keys) == is_wanted]
        if not blocks or (is_wanted and keys - set(analytes)):
            raise DataError(f"{sheet.source}: its blocks are for {shown}. Correct {WHERE_HINT}.")
    if about_blocks:
        kept = listed([quoted(name, 30) for name in dict.fromkeys(block.analyte for block in blocks)])
        for block in blocks:
            block.sheet.notes.append(f"Of the blocks of {counted(len(analytes), 'analyte')}, the filter keeps {kept}.")
    return blocks, [condition for condition in conditions if condition not in about_blocks]
