"""``where``: keeping some of the rows, as when one export holds several analytes.

Analytes cannot share a curve. A table that plainly mixes them is refused until the user picks one, or gives each a
curve of its own.
"""

from dyncal_pymc.data.parsing.cells import text_of
from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.labels import label_key
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, counted, listed, option_hint, quoted
from dyncal_pymc.io.reading.column_roles import find_column
from dyncal_pymc.io.reading.options import Condition, ReadOptions

ANALYTE_HEADERS = ("analyte", "compound", "component", "element")
_WHERE_HINT = option_hint("where", "…")


def _meeting(sheet: Sheet, condition: Condition) -> Sheet:
    text = text_of(sheet.column(find_column(sheet, condition.column, _WHERE_HINT)))
    keys = {cell: label_key(cell) for cell in text.unique()}
    for value in condition.values:
        if condition.wanted and label_key(value) not in keys.values():
            raise DataError(
                f"{sheet.source}: no row has {quoted(value)} in column {quoted(text.name)}. It holds "
                f"{listed([quoted(cell, 30) for cell in keys], 8)}. Correct {_WHERE_HINT}."
            )
    stated_keys = {label_key(value) for value in condition.values}
    matches = text.isin([cell for cell, key in keys.items() if key in stated_keys]).to_numpy()
    return sheet.keeping(matches if condition.wanted else ~matches)


def filter_rows(sheet: Sheet, options: ReadOptions) -> Sheet:
    """The rows that ``where`` keeps."""
    if not options.conditions:
        return sheet
    count_before = len(sheet.cells)
    for condition in options.conditions:
        sheet = _meeting(sheet, condition)
    sheet.notes.append(f"The filter keeps {len(sheet.cells):,} of {counted(count_before, 'row')}.")
    return sheet


def refuse_mixed_analytes(sheet: Sheet, free: list[int], options: ReadOptions) -> None:
    """Refuse a table in which one of the ``free`` columns, which have no role, names several analytes."""
    if options.instrument is not None:
        return
    filtered = [find_column(sheet, condition.column, _WHERE_HINT) for condition in options.conditions]
    for position in free:
        title = sheet.title(position)
        if position in filtered or bare_header(title) not in ANALYTE_HEADERS:
            continue
        text = text_of(sheet.column(position))
        analytes = text[text != ""].unique()
        if len(analytes) > 1:
            pick_one = option_hint("where", quoted(f"{title}={analytes[0]}"))
            raise DataError(
                f"{sheet.source}: column {quoted(title)} holds {listed([quoted(name) for name in analytes])}, "
                f"which cannot share a curve. Pick one with {pick_one}, "
                f"or give each its own with {option_hint('instrument', quoted(title))}."
            )
