"""Parsing numbers, with a decimal point or a decimal comma, and perhaps with thousands set apart.

The decimal mark comes from the numbers themselves. ``0,25`` can only have a decimal comma and so votes for it, while
``1,250`` is a number either way and casts no vote. A column with no votes follows the other columns, and then the
record's other files. If they leave it open too, the user is asked. A fraction such as ``1/50`` is a number too, as a
standard's value.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.parsing.cells import MISSING, is_numeric, text_of
from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import counted, quoted

MARKS = {".": "point", ",": "comma"}
OTHER_MARK = {".": ",", ",": "."}
_DECIMAL_COMMA_NOTE = "Numbers have decimal commas."
# A column of more cells than this is first tried by a faster route.
LONG_COLUMN = 1000

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
# As a programming language writes a number.
_PLAIN = rf"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}"
# Such as 1,250 or 12.500.
_AMBIGUOUS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _number_pattern(mark: str, thousands: str) -> str:
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:{sign}[0-9]{{3}})+" for sign in (thousands, " ", "'"))
    return rf"[+-]?(?:(?:[0-9]+|{grouped})(?:{mark}[0-9]*)?|{mark}[0-9]+){_EXPONENT}"


_PATTERNS = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}
_NUMBER = re.compile("|".join(_PATTERNS.values()))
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
# Of whole numbers. With a leading zero, as in 03/04, it is more likely a date.
_FRACTION = r"([1-9][0-9]{0,8}) ?/ ?([1-9][0-9]{0,11})"
# What follows "Correct it" in a message about a column of this role.
_REMEDIES = {"y": ", or leave the cell empty to skip the reading", "x": "; the cell is empty only for an unknown"}


def _plain_sign(sign: str) -> str:
    # A superscript or a fraction is no digit: 10² must not become 102.
    if unicodedata.category(sign) == "No":
        return sign
    return unicodedata.normalize("NFKC", sign)


def _in_plain_signs(text: str) -> str:
    """Full-width digits, typographic signs and narrow spaces as their ASCII equivalents."""
    start = "".join(map(_plain_sign, text[:400]))
    return start.replace("−", "-").replace("’", "'") + text[400:]


def is_number(text: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    if not text.isascii():
        text = _in_plain_signs(text)
    return bool(_NUMBER.fullmatch(text))


def number_or_nan(text: str, mark: str) -> float:
    """One number by itself, with whichever decimal mark it can have, and with ``mark`` if it can have either."""
    text = _in_plain_signs(text).strip()
    for each in (mark, OTHER_MARK[mark]):
        if re.fullmatch(_PATTERNS[each], text):
            return float(re.sub(f"[ '{OTHER_MARK[each]}]", "", text).replace(",", "."))
    return np.nan


def is_value(text: str) -> bool:
    """Whether a piece of a label or header is a number, or a fraction such as 1/50. A ratio such as 260/280 is not."""
    return is_number(text) or (text.startswith("1/") and bool(re.fullmatch(_FRACTION, text)))


def is_no_reading(text: str) -> bool:
    """Whether a cell is empty, or says that there is no reading."""
    return text.lower() in MISSING or any(words.fullmatch(text) for words in (_NOT_READ, NOT_DETECTED, ERROR_VALUE))


class _ExaminedColumn(NamedTuple):
    """What can be learnt of a column before its decimal mark is chosen.

    Attributes:
        cells: The whole column.
        stored: The values that are known already, and NaN elsewhere.
        text: The cells that are still to be parsed.
        text_positions: Where those are in the column.
        fits: By decimal mark, which of ``text`` are numbers.
        ambiguous: Which of ``text`` are numbers under both marks, but different ones.
    """

    cells: pd.Series
    stored: FloatArray
    text: pd.Series
    text_positions: IntArray
    fits: dict[str, BoolArray]
    ambiguous: BoolArray

    def votes(self, mark: str) -> int:
        """How many cells are numbers under this decimal mark alone."""
        return int((self.fits[mark] & ~self.fits[OTHER_MARK[mark]]).sum())


def _is_stored_number(cell: object) -> bool:
    """Whether a cell is a number already, which a float can hold."""
    if isinstance(cell, bool):
        return False
    if isinstance(cell, int):
        return abs(cell) <= 1e308
    return isinstance(cell, Real)


def _examine_numeric(cells: pd.Series) -> _ExaminedColumn:
    values = cells
    if cells.dtype == np.float32:
        # A float32 of 0.1 means 0.1, and not 0.10000000149.
        values = cells.astype("str").astype(float)
    no_cells = np.zeros(0, dtype=bool)
    return _ExaminedColumn(
        cells=cells,
        stored=values.to_numpy(dtype=float, na_value=np.nan),
        text=cells.iloc[:0],
        text_positions=np.zeros(0, dtype=int),
        fits=dict.fromkeys(MARKS, no_cells),
        ambiguous=no_cells,
    )


def _examine_each_cell(cells: pd.Series) -> _ExaminedColumn:
    stored = np.full(len(cells), np.nan)
    if cells.dtype == object:
        is_stored = [_is_stored_number(cell) for cell in cells]
        stored[is_stored] = cells[is_stored].to_numpy(dtype=float)

    text = text_of(cells)
    positions = np.flatnonzero((text != "").to_numpy() & np.isnan(stored))
    if len(positions) < len(text):
        text = text.iloc[positions]

    plain = text.str.fullmatch(_PLAIN).to_numpy()
    dotted = text.str.contains(".", regex=False).to_numpy()
    if not plain.all() and not text.str.isascii().all():
        text = text.map({cell: _in_plain_signs(cell) for cell in text.unique()})
    ambiguous = text.str.fullmatch(_AMBIGUOUS).to_numpy()

    # The full patterns are slow, so only the cells that are not plain are tried against them.
    fits = {".": plain.copy(), ",": plain & (~dotted | ambiguous)}
    if not plain.all():
        for mark in MARKS:
            fits[mark][~plain] = text[~plain].str.fullmatch(_PATTERNS[mark])
    return _ExaminedColumn(cells, stored, text, positions, fits, ambiguous)


def _examine_long_column(cells: pd.Series, decimal: str | None) -> _ExaminedColumn | None:
    """Convert all cells at once, if the first ones show the decimal mark and no cell needs more than that."""
    first_cells = cells.iloc[:LONG_COLUMN]
    head = _examine_each_cell(first_cells)
    mark = decimal or max(MARKS, key=head.votes)
    point_is_decimal = mark == "." and (decimal is not None or head.votes(mark) > 0)
    text = pa.array(cells)
    if not point_is_decimal and pc.any(pc.match_substring(text, ".")).as_py():
        return None

    missing_words = [cell for cell in first_cells.unique() if cell.lower() in MISSING]
    if missing_words:
        missing = pc.is_in(text, pa.array(missing_words, text.type))
        text = pc.if_else(missing, None, text)
    if mark == ",":
        text = pc.replace_substring(text, ",", ".")
    try:
        values = pc.cast(text, pa.float64())
    except pa.ArrowInvalid:
        return None
    if not pc.all(pc.is_finite(values)).as_py():
        return None
    return head._replace(cells=cells, stored=values.to_numpy(zero_copy_only=False))


def _examine(cells: pd.Series, decimal: str | None) -> _ExaminedColumn:
    if is_numeric(cells):
        return _examine_numeric(cells)
    if len(cells) > LONG_COLUMN and cells.dtype == "str":
        column = _examine_long_column(cells, decimal)
        if column is not None:
            return column
    return _examine_each_cell(cells)


def _marks_in(columns: Iterable[_ExaminedColumn]) -> list[str]:
    return sorted({mark for column in columns for mark in MARKS if column.votes(mark)})


def shown_marks(sheet: Sheet) -> list[str]:
    """Return the decimal marks of the columns parsed so far, or else of the other files that have this separator."""
    name = f"decimal {sheet.separator}"
    return sheet.shown.get(name) or sheet.shown_elsewhere.get(name, [])


def _likely_marks(sheet: Sheet) -> set[str]:
    """Return the marks of all the sheet's numbers; or else the separator's own; or else those of any other file."""
    positions = [each for each in range(sheet.column_count) if not _OF_LABELS.search(bare_header(sheet.title(each)))]
    in_sheet = _marks_in(_examine(sheet.column(position).iloc[:LONG_COLUMN], None) for position in positions)
    of_separator = ["."] if sheet.separator in (",", "") else []
    elsewhere = [mark for name, marks in sheet.shown_elsewhere.items() if name.startswith("decimal") for mark in marks]
    return set(in_sheet or of_separator or elsewhere)


def _decimal_mark(sheet: Sheet, column: _ExaminedColumn) -> str:
    """Return the decimal mark that the column shows, or else the record's other readings.

    Weaker evidence can confirm that 1.260 has a decimal point, but never makes it a thousand and more.
    """
    if _marks_in([column]) or not column.ambiguous.any():
        return max(MARKS, key=column.votes)
    shown = shown_marks(sheet)
    if len(shown) == 1:
        return shown[0]
    written = set(column.text[column.ambiguous].str[-4])
    if len(written) == 1 and written == _likely_marks(sheet):
        return written.pop()
    sheet.refuse(
        column.text,
        column.ambiguous,
        "could have a decimal mark or a thousands separator, and no other number shows which. Say which mark is the "
        'decimal one, with decimal="point" (--decimal point) or decimal="comma" (--decimal comma).',
    )


def decimal_mark(sheet: Sheet, cells: pd.Series, decimal: str | None) -> str:
    """Return the mark with which the numbers among these cells are to be read."""
    return decimal or _decimal_mark(sheet, _examine(cells, None))


def _fractions(text: pd.Series) -> FloatArray:
    """The value of each cell that is a fraction, and NaN for the others."""
    parts = text.str.extract(f"^{_FRACTION}$").astype(float)
    return np.asarray(parts[0] / parts[1])


def _check_other_text(sheet: Sheet, column: _ExaminedColumn, not_numbers: BoolArray, mark: str, role: str) -> None:
    """Refuse a cell that is no number, unless it stands for a missing value."""
    other_text = column.text[not_numbers]
    if role == "y":
        allowed = [cell for cell in other_text.unique() if is_no_reading(cell)]
    else:
        allowed = [cell for cell in other_text.unique() if cell.lower() in MISSING]
    bad = ~other_text.isin(allowed).to_numpy()
    if not bad.any():
        return
    first = other_text[bad].iloc[0]
    if ERROR_VALUE.fullmatch(first):
        hint = f" If every such row is an unknown, add missing={quoted(first)} (--missing {quoted(first)})."
        sheet.refuse(other_text, bad, f"is a spreadsheet's error value. Correct it.{hint if role == 'x' else ''}")
    fits_other_mark = column.fits[OTHER_MARK[mark]][not_numbers]
    complaint = "is not a number"
    if fits_other_mark[bad][0]:
        complaint += f" with a decimal {MARKS[mark]}"
    sheet.refuse(other_text, bad, f"{complaint}. Correct it{_REMEDIES.get(role, '')}.")


def _without_thousands(sheet: Sheet, text: pd.Series, mark: str) -> pd.Series:
    """Take out the signs between thousands. A column must have them in all its large numbers or in none."""
    signs = f"[ '{OTHER_MARK[mark]}]"
    grouped = text.str.contains(signs).to_numpy()
    if not grouped.any():
        return text
    has_five_digits = text.str.match("[+-]?[0-9]{5}").any()
    if has_five_digits or grouped.sum() < text.str.match("[+-]?[0-9]{4}").sum():
        sheet.refuse(
            text,
            grouped,
            "has a thousands separator, but other numbers in its column do not. Write all in the same format.",
        )
    sheet.notes.append(
        f"Column {quoted(text.name)} has a thousands separator in {counted(int(grouped.sum()), 'cell')}, such as "
        f"{quoted(text[grouped].iloc[0])}."
    )
    return text.str.replace(signs, "", regex=True)


def _convert(sheet: Sheet, column: _ExaminedColumn, mark: str, role: str) -> pd.Series:
    fits = column.fits[mark]
    text = column.text
    values = column.stored.copy()
    if not fits.all():
        not_numbers = ~fits
        if role in ("x", "value"):
            values[column.text_positions[not_numbers]] = _fractions(text[not_numbers])
            not_numbers &= np.isnan(values[column.text_positions])
        _check_other_text(sheet, column, not_numbers, mark, role)
        text = text[fits]

    if len(text):
        text = _without_thousands(sheet, text, mark)
        if mark == ",":
            text = text.str.replace(",", ".", regex=False)
        values[column.text_positions[fits]] = text.astype("float64[pyarrow]").to_numpy(dtype=float)
    sheet.refuse_any(column.cells, np.isinf(values), f"is not a finite number. Correct it{_REMEDIES.get(role, '')}.")
    return pd.Series(values, column.cells.index, name=column.cells.name)


def parse_number_columns(
    sheet: Sheet, columns: list[pd.Series], roles: list[str], decimal: str | None
) -> list[pd.Series]:
    """Each column as finite floats, with NaN where a cell is empty or, in the role ``"y"``, is not a reading.

    Columns are parsed together so that one can show the decimal mark of another. ``decimal`` is the mark that the
    user gave, if any. In the roles ``"x"`` and ``"value"``, a cell may be a fraction.
    """
    if len(columns[0]) > LONG_COLUMN:
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            examined = list(pool.map(partial(_examine, decimal=decimal), columns))
    else:
        examined = [_examine(cells, decimal) for cells in columns]

    sheet.show(f"decimal {sheet.separator}", [decimal] if decimal else _marks_in(examined))
    marks = [decimal or _decimal_mark(sheet, column) for column in examined]
    if "," in marks and _DECIMAL_COMMA_NOTE not in sheet.notes:
        sheet.notes.append(_DECIMAL_COMMA_NOTE)
    return [_convert(sheet, column, mark, role) for column, mark, role in zip(examined, marks, roles, strict=True)]


def parse_numbers(sheet: Sheet, cells: pd.Series, decimal: str | None, role: str = "") -> pd.Series:
    """One column by itself as finite floats, with NaN where a cell is empty."""
    return parse_number_columns(sheet, [cells], [role], decimal)[0]


def parse_entries(
    entries: Sequence[object], *, name: str, source: str, decimal: str | None, beside: Sheet | None = None
) -> FloatArray:
    """Parse numbers that stand in options, or in the labels of the sheet ``beside``, as a column called ``name``."""
    cells = pd.Series(entries, pd.RangeIndex(1, len(entries) + 1, name="entry"), dtype=object, name=name)
    sheet = Sheet(source, cells.to_frame())
    if beside is not None:
        # Labels are typed by hand, so the readings' mark is only the likely one.
        sheet = replace(sheet, separator=beside.separator, shown_elsewhere={"decimal": shown_marks(beside)})
    return parse_numbers(sheet, cells, decimal, role="value").to_numpy()


def holds_number(cells: pd.Series) -> BoolArray:
    """Which cells of a column are numbers, with either decimal mark."""
    if is_numeric(cells):
        return np.asarray(cells.notna())
    return np.asarray(text_of(cells).str.replace("−", "-", regex=False).str.fullmatch(f"(?:{_NUMBER.pattern})"))


def rough_numbers(cells: pd.Series) -> FloatArray:
    """The cells that are plain numbers with either decimal mark, and NaN for any other. Nothing is refused."""
    if is_numeric(cells):
        return np.asarray(cells.to_numpy(dtype=float, na_value=np.nan))
    text = text_of(cells).str.replace("−", "-", regex=False).str.replace(",", ".", regex=False)
    plain = text.where(text.str.fullmatch(_PLAIN))
    return np.asarray(plain.astype("float64[pyarrow]").to_numpy(dtype=float, na_value=np.nan))
