"""A column that names several analytes.

Analytes cannot share a curve. A table that plainly mixes them is refused until the user picks one, or gives each a
curve of its own. A batch does that unasked.
"""

import re

from dyncal_pymc.data.parsing.cells import text_of
from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.numbers import is_number
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, listed, option_hint, quoted
from dyncal_pymc.io.reading.column_roles import column_or_none
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.io.reading.row_filter import conditions_of

ANALYTE_WORDS = "analyte|compound|component|element|target|gene|molecule|metabolite|isotope"
_HEADER = re.compile(rf"({ANALYTE_WORDS})( ?(peak )?name| id)?|peak ?name|detector name")


def names_analytes(header: str) -> bool:
    return bool(_HEADER.fullmatch(bare_header(header)))


def _analytes_in(sheet: Sheet, position: int) -> list[str]:
    text = text_of(sheet.column(position))
    names = list(text[text != ""].unique())
    if bare_header(sheet.title(position)) == "target" and all(map(is_number, names)):
        # These are the values that the samples should have.
        return []
    return names


def _is_picked_from(sheet: Sheet, position: int, options: ReadOptions) -> bool:
    """Whether the user has listed the values to keep, which may be two spellings of one analyte."""
    picked = [condition.column for condition in conditions_of(options) if condition.sign == "="]
    return any(column_or_none(sheet, name) == position for name in picked)


def analyte_column(sheet: Sheet, free: list[int], has_instruments: bool, options: ReadOptions) -> list[int]:
    """The one of the ``free`` columns by which a batch is to be split, or none."""
    for position in free:
        title = sheet.title(position)
        analytes = _analytes_in(sheet, position) if names_analytes(title) else []
        if len(analytes) < 2:
            continue
        if options.purpose.splits_analytes and not has_instruments:
            return [position]
        if _is_picked_from(sheet, position, options):
            names = listed([quoted(name) for name in analytes])
            sheet.warn(f"the filter keeps {names} in column {quoted(title)}, and they share one curve.")
            continue
        pick_one = option_hint("where", quoted(f"{title}={analytes[0]}"))
        raise DataError(
            f"{sheet.source}: column {quoted(title)} holds {listed([quoted(name) for name in analytes])}, which cannot "
            f"share a curve. Pick one with {pick_one}, or give each its own curve with "
            f"{option_hint('instrument', quoted(title))}."
        )
    return []


def only_analyte(sheet: Sheet, free: list[int]) -> str:
    """The analyte that one of the ``free`` columns names throughout, or ""."""
    named = [_analytes_in(sheet, position) for position in free if names_analytes(sheet.title(position))]
    return next((analytes[0] for analytes in named if len(analytes) == 1), "")
