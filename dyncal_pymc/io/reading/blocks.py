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
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from dyncal_pymc.data.parsing.numbers import is_no_reading, is_number
from dyncal_pymc.data.parsing.sheet import Rows, Sheet
from dyncal_pymc.data.parsing.text import label_key, text_of
from dyncal_pymc.data.parsing.times import is_date
from dyncal_pymc.errors import listed, quoted, spelled
from dyncal_pymc.io.reading.analytes import ANALYTE_WORDS, OF_AN_OCCASION, names_analytes
from dyncal_pymc.io.reading.columns import columns_headed
from dyncal_pymc.io.reading.row_filter import Condition
from dyncal_pymc.io.reading.tables import MOST_SKIPPED, filled

_ANALYTE_START = rf"(?i)(?:{ANALYTE_WORDS})(?: name)?(?: ?#?[0-9]+)?"


class Block(NamedTuple):
    """The rows under one title. ``analyte`` is "" if the titles name none."""

    sheet: Sheet
    title: str = ""
    analyte: str = ""


def _line(row: list[str]) -> str:
    return " ".join(" ".join(row).split())


def _stated_analyte(row: list[str]) -> str:
    """Return the name in a title such as "Compound 2: theobromine", or ""."""
    match = re.fullmatch(rf"{_ANALYTE_START} ?[:=] *([^:= ].*)", _line(row))
    return match[1] if match and len(filled(row)) <= 2 and not any(map(is_number, filled(row)[1:])) else ""


def _titles_above(body: Sheet, position: int, start: int, first_titles: Rows) -> Rows:
    """Return the title rows right above a position and from ``start`` on. They are no more than the first block has."""
    known_starts = {cell for row in first_titles.values() for cell in filled(row)[:1] if not is_number(cell)}

    def is_title(number: int) -> bool:
        cells = filled(rows[number])
        is_words = len(cells) <= 2 and not any(is_number(cell) or is_no_reading(cell) for cell in cells)
        return is_words or cells[0] in known_starts

    rows = body.rows(slice(max(start, position - len(first_titles)), position))
    return {number: rows[number] for number in sorted(takewhile(is_title, reversed(rows)))}


def _titles_between_rows(body: Sheet, above: Rows) -> list[Rows]:
    """Return the titles that name analytes where the header stands only once, the first block's included."""
    opening = [(number, row) for number, row in (above | body.rows(slice(1))).items() if _stated_analyte(row)]
    if not opening:
        return [above]
    marked = body.rows(np.flatnonzero(text_of(body.column(0)).str.match(_ANALYTE_START))[:MOST_SKIPPED])
    return [{number: row} for number, row in (dict(opening[-1:]) | marked).items() if _stated_analyte(row)]


def _names_an_occasion(row: list[str]) -> bool:
    return bool(OF_AN_OCCASION.search(_line(row))) or any(map(is_date, [*row, *_line(row).split()]))


def _names_and_analytes(titles: list[Rows]) -> tuple[list[str], list[str]]:
    """Return what tells each block from the others, and the part of that which names an analyte."""
    # Each entry has the rows that stand equally far above the header in every block.
    alike = list(zip(*(reversed(rows.values()) for rows in titles), strict=False))[::-1]
    differing = [rows for rows in alike if len(set(map(_line, rows))) > 1]
    of_analytes = [rows for rows in differing if not all(map(_names_an_occasion, rows))]
    blocks = range(len(titles))
    names = [" ".join(_line(rows[block]) for rows in differing) for block in blocks]
    stated = [filled(list(map(_stated_analyte, rows.values()))) for rows in titles]
    if all(stated):
        return names, [analytes[-1] for analytes in stated]
    return names, [" ".join(_line(rows[block]) for rows in of_analytes) for block in blocks]


def split_blocks(body: Sheet, above: Rows | None) -> list[Block]:
    """Split all that stands under the first header. ``above`` is what stands over it, if it is a row."""
    if above is None or body.cells.empty:
        return [Block(body)]
    first = next(position for position, header in enumerate(body.headers) if header)
    start_alike = np.flatnonzero(text_of(body.column(first)) == body.headers[first])[:MOST_SKIPPED]
    repeats = start_alike[[row == body.headers for row in body.rows(start_alike).values()]]
    repeated_headers = starts = body.cells.index[repeats].tolist()
    if len(repeats):
        titles = [above, *(_titles_above(body, at, before + 1, above) for before, at in pairwise([-1, *repeats]))]
    else:
        titles = _titles_between_rows(body, above)
        starts = [next(iter(rows)) for rows in titles[1:]]
    body = body.skipping(repeated_headers, "the header again")
    body = body.skipping([number for rows in titles for number in rows if number not in above], "as titles")

    names, analytes = _names_and_analytes(titles)
    if body.options.instrument is False:
        analytes = [""] * len(titles)
    if len(set(names)) == len(set(analytes)) == 1:
        return [Block(body, analyte=analytes[0])]
    block = np.searchsorted(starts, body.cells.index)
    return [Block(body.keeping(block == at).copy(), names[at], analytes[at]) for at in np.unique(block)] or [
        Block(body)
    ]


def picks_blocks(condition: Condition, blocks: list[Block]) -> bool:
    """Return whether a condition is about the blocks' analytes, in a sheet that has no column of that name."""
    is_about_analytes = condition.sign in ("=", "!=") and names_analytes(str(condition.column))
    is_a_column = columns_headed(blocks[0].sheet.headers, condition.column)
    return is_about_analytes and not is_a_column and any(block.analyte for block in blocks)


def chosen_blocks(blocks: list[Block], conditions: list[Condition]) -> list[Block]:
    """Return the blocks whose analytes meet these conditions."""
    sheet = blocks[0].sheet
    analytes = {label_key(block.analyte): block.analyte for block in blocks}
    for condition in conditions:
        keys = set(map(label_key, condition.values))
        is_wanted = condition.sign == "="
        blocks = [block for block in blocks if (label_key(block.analyte) in keys) == is_wanted]
        if not blocks or (is_wanted and keys - set(analytes)):
            shown = listed([quoted(name, 30) for name in analytes.values()], 8)
            raise sheet.error(f"its blocks are for {shown}. Correct {spelled('where')}.")
    return blocks
