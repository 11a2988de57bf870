"""Numbers, with a decimal point or a decimal comma, and the words that stand in their place.

The decimal mark comes from the numbers themselves. ``0,25`` can only have a decimal comma, while ``1,250`` is a number
either way. A column that does not show its mark follows the other columns, and then the record's other files. If they
leave it open too, the user is asked.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import MISSING, bare_header, is_missing, is_numeric, text_of
from dyncal_pymc.errors import counted, quoted, spelled
from dyncal_pymc.options.reading import ReadOptions

OTHER_MARK = {".": ",", ",": "."}
# So many cells that hold a point or a comma show a column's mark.
JUDGED_CELLS = 2000


def _number_pattern(mark: str, thousands: str) -> str:
    plain = rf"(?:[0-9]+{mark}?[0-9]*|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?"
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:{sign}[0-9]{{3}})+" for sign in (thousands, " ", "'"))
    return rf"[+-]?(?:{plain}|(?:{grouped})(?:{mark}[0-9]*)?)"


_PATTERNS = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}
_NUMBER = re.compile("|".join(_PATTERNS.values()))
# Of whole numbers. With a leading zero, as in 03/04, it is more likely a date.
_FRACTION = r"([1-9][0-9]{0,8}) ?/ ?([1-9][0-9]{0,11})"
_PLAIN_SIGNS = str.maketrans("０１２３４５６７８９．，＋－−’\xa0\u2009\u202f", "0123456789.,+--'   ")

# A spreadsheet's error value in any language, such as #N/A, #DIV/0!, #NV or #¡VALOR!.
ERROR_VALUE = re.compile(r"(?i)#(\w/\w|n[av]|[¡¿]?[^\W\d][\w/]*[!?])|err:[0-9]+")
# What a thermal cycler writes for a well that never crosses the threshold.
NO_AMPLIFICATION = re.compile(r"(?i)undet(ermined|\.)?|no ?(c[tqp]|amp(lification)?)")
# Too little to read, as against too much, or a well that was masked.
NOT_DETECTED = re.compile(
    rf"{NO_AMPLIFICATION.pattern}|undetect(ed|able)|n[./]? ?[dfn]\.?|no[tn][ -]?(detect(ed|able)?|found)|no peak"
    r"|b[dq]l|bl[do]q?|below ([a-z]{2,4}|(detection )?limit|detection|range)|under(flow| ?range)?"
    r"|[<≤]=? ?([a-z.]{2,6})?"
)
# Whatever else an instrument writes where it has no reading to give.
_NOT_READ = re.compile(
    r"(?i)[<>≤≥]=? ?([+-]?[0-9.,][0-9.,e+ -]*|[a-z.]{2,6})?|ovrflw|ovfl?|over(flow| ?range)?|out of range|sat(urated)?"
    r"|[*#]{2,}|masked"
)
# A label such as 1.2 says nothing of the decimal mark.
_OF_LABELS = re.compile(r"sample|name|label|\bid\b|well|vial|pos|version|date")
# What follows "Correct it" in a message about a column of this role.
_REMEDIES = {"y": ", or leave the cell empty to skip the reading", "x": "; the cell is empty only for an unknown"}


def is_number(text: str) -> bool:
    """Return whether a cell is a number with one decimal mark or the other."""
    return len(text) < 400 and bool(_NUMBER.fullmatch(text.translate(_PLAIN_SIGNS)))


def is_value(text: str) -> bool:
    """Return whether a piece of a label is a number, or a fraction such as 1/50. A ratio such as 260/280 is not."""
    return is_number(text) or (text.startswith("1/") and bool(re.fullmatch(_FRACTION, text)))


def is_no_reading(text: str) -> bool:
    """Return whether a cell is empty, or says that there is no reading."""
    return text.lower() in MISSING or any(words.fullmatch(text) for words in (_NOT_READ, NOT_DETECTED, ERROR_VALUE))


def _is_stored_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool) and not (isinstance(cell, int) and abs(cell) > 1e308)


def _stored_and_written(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the numbers that a column stores as such, with NaN elsewhere, and the text of its other filled cells."""
    if is_numeric(cells):
        # A float32 of 0.1 means 0.1, and not 0.10000000149.
        stored = cells.astype("str") if cells.dtype == np.float32 else cells
        return stored.astype(float), text_of(cells.iloc[:0])
    stored = pd.Series(np.nan, cells.index, name=cells.name)
    if cells.dtype == object:
        stored = cells.where(cells.map(_is_stored_number).astype(bool)).astype(float)
    text = text_of(cells)
    text = text[(text != "") & stored.isna()]
    return stored, text if text.str.isascii().all() else text.str.translate(_PLAIN_SIGNS)


def _numbers_with(mark: str, text: pd.Series) -> pd.Series:
    """Return each cell's value under a decimal mark, or NaN."""
    fitting = text.where(text.str.fullmatch(_PATTERNS[mark]))
    plain = fitting.str.replace(f"[ '{OTHER_MARK[mark]}]", "", regex=True).str.replace(",", ".")
    return plain.astype("float64[pyarrow]").astype(float)


def rough_numbers(cells: pd.Series, mark: str = ".") -> pd.Series:
    """Return the cells that are numbers, with ``mark`` if they can have either, and NaN for any other."""
    numbers, text = _stored_and_written(cells.reset_index(drop=True))
    for each in (mark, OTHER_MARK[mark]) if len(text) else ():
        numbers = numbers.fillna(_numbers_with(each, text))
    return numbers.set_axis(cells.index)


def _evidence(text: pd.Series) -> tuple[list[str], pd.Series]:
    """Return the marks that some cell can only have, the commonest first, and the cells that can have either."""
    marked = text[text.str.contains(".", regex=False) | text.str.contains(",", regex=False)].iloc[:JUDGED_CELLS]
    fits = {mark: marked.str.fullmatch(pattern) for mark, pattern in _PATTERNS.items()}
    votes = {mark: (fits[mark] & ~fits[other]).sum() for mark, other in OTHER_MARK.items()}
    return sorted(filter(votes.get, votes), key=lambda mark: -votes[mark]), marked[fits["."] & fits[","]]


def _marks_in(columns: Iterable[pd.Series]) -> list[str]:
    heads = (_stored_and_written(cells.iloc[:JUDGED_CELLS])[1] for cells in columns if not is_numeric(cells))
    return sorted({mark for text in heads for mark in _evidence(text)[0]})


def note_marks(sheet: Sheet, positions: list[int]) -> None:
    """Record the decimal marks that these columns show, so that each can follow the others."""
    stated = sheet.options.decimal
    sheet.show(f"decimal {sheet.separator}", [stated] if stated else _marks_in(map(sheet.column, positions)))


def shown_marks(sheet: Sheet) -> list[str]:
    """Return the decimal marks of the columns that are read, or else of the other files that have this separator."""
    name = f"decimal {sheet.separator}"
    return sheet.shown.get(name) or sheet.shown_elsewhere.get(name, [])


def _likely_marks(sheet: Sheet) -> set[str]:
    """Return the marks of all the sheet's numbers; or else the separator's own; or else those of any other file."""
    of_numbers = [each for each in sheet.positions if not _OF_LABELS.search(bare_header(sheet.title(each)))]
    of_separator = ["."] if sheet.separator in (",", "") else []
    elsewhere = [mark for name, marks in sheet.shown_elsewhere.items() if name.startswith("decimal") for mark in marks]
    return set(_marks_in(map(sheet.column, of_numbers)) or of_separator or elsewhere)


def decimal_mark(sheet: Sheet, text: pd.Series) -> str:
    """Return the mark that the user gave, or that these cells show, or that the record's other readings show.

    Weaker evidence can confirm that 1.260 has a decimal point, but never makes it a thousand and more.
    """
    # The first cells usually show it.
    marks, ambiguous = _evidence(text.iloc[:JUDGED_CELLS])
    if not marks and len(text) > JUDGED_CELLS:
        marks, ambiguous = _evidence(text)
    if sheet.options.decimal or marks or ambiguous.empty:
        return sheet.options.decimal or next(iter(marks), ".")
    if len(shown_marks(sheet)) == 1:
        return shown_marks(sheet)[0]
    written = set(ambiguous.str[-4])
    sheet.refuse(
        ambiguous,
        [len(written) > 1 or written != _likely_marks(sheet)] * len(ambiguous),
        "could have a decimal mark or a thousands separator, and no other number shows which. Say which mark is the "
        f"decimal one, with {spelled('decimal', 'point')} or {spelled('decimal', 'comma')}.",
    )
    return str(written.pop())


def _check_thousands(sheet: Sheet, numbers: pd.Series, mark: str) -> None:
    """Refuse a column that sets thousands apart in only some of its large numbers."""
    grouped = numbers.str.contains(f"[ '{OTHER_MARK[mark]}]")
    if not grouped.any():
        return
    if numbers.str.match("[+-]?[0-9]{5}").any() or grouped.sum() < numbers.str.match("[+-]?[0-9]{4}").sum():
        complaint = "has a thousands separator, but other numbers in its column do not. Write all in the same format."
        sheet.refuse(numbers, grouped, complaint)
    cells = f"{counted(int(grouped.sum()), 'cell')}, such as {quoted(numbers[grouped].iloc[0])}"
    sheet.notes.append(f"Column {quoted(numbers.name)} has a thousands separator in {cells}.")


def _check_words(sheet: Sheet, words: pd.Series, mark: str, role: str) -> None:
    """Refuse cells that are no numbers, unless they stand for a missing value."""
    is_allowed = words.isin(filter(is_no_reading, words.unique())) if role == "y" else is_missing(words)
    for first in words[~is_allowed].head(1):
        complaint = f"is not a number. Correct it{_REMEDIES.get(role, '')}."
        if is_number(first):
            complaint = f"is not a number with a decimal {'point' if mark == '.' else 'comma'}. Correct it."
        elif ERROR_VALUE.fullmatch(first):
            hint = f" If every such row is an unknown, add {spelled('missing', first)}." if role == "x" else ""
            complaint = f"is a spreadsheet's error value. Correct it.{hint}"
        sheet.refuse(words, ~is_allowed, complaint)


def _parse_text(sheet: Sheet, text: pd.Series, role: str) -> pd.Series:
    mark = decimal_mark(sheet, text)
    if mark == ".":
        with suppress(ValueError):
            return text.astype("float64[pyarrow]").astype(float)
    values = _numbers_with(mark, text)
    _check_thousands(sheet, text[values.notna()], mark)
    if role in ("x", "value"):
        parts = text[values.isna()].str.extract(f"^{_FRACTION}$").astype(float)
        values = values.fillna(parts[0] / parts[1])
    _check_words(sheet, text[values.isna()], mark, role)
    return values


def parse_numbers(sheet: Sheet, cells: pd.Series, role: str = "") -> pd.Series:
    """Return a column as finite floats, with NaN where a cell is empty or, in the role ``"y"``, is not a reading.

    In the roles ``"x"`` and ``"value"``, a cell may be a fraction.
    """
    values, text = _stored_and_written(cells)
    if len(text):
        values = values.fillna(_parse_text(sheet, text, role))
    sheet.refuse(cells, np.isinf(values), f"is not a finite number. Correct it{_REMEDIES.get(role, '')}.")
    return values


def parse_entries(
    entries: Sequence[object], source: str, decimal: str | None, beside: Sheet | None = None
) -> FloatArray:
    """Return numbers that stand in an option, or in the labels or headers of the sheet ``beside``."""
    cells = pd.Series(entries, pd.RangeIndex(1, len(entries) + 1, name="entry"), dtype=object, name="value")
    sheet = Sheet(source, cells.to_frame(), ReadOptions(decimal=decimal))
    if beside is not None:
        # Labels are typed by hand, so the readings' mark is only the likely one.
        sheet = replace(sheet, separator=beside.separator, shown_elsewhere={"decimal": shown_marks(beside)})
    return np.asarray(parse_numbers(sheet, cells, "value"))
