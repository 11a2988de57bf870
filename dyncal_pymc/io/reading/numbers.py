"""Columns as numbers. The decimal mark comes from the numbers themselves, and where they leave it open we ask."""

import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dyncal_pymc.errors import counted, quoted
from dyncal_pymc.io.reading.request import option
from dyncal_pymc.io.reading.sheet import MISSING, Sheet, is_numeric, text_of

MARKS = {".": "point", ",": "comma"}
SAMPLE = 1000
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_PLAIN = rf"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}"
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _grammar(mark: str, thousands: str) -> str:
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:{sign}[0-9]{{3}})+" for sign in (thousands, " ", "'"))
    return rf"[+-]?(?:(?:[0-9]+|{grouped})(?:{mark}[0-9]*)?|{mark}[0-9]+){_EXPONENT}"


GRAMMARS = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}
_NUMBER = re.compile("|".join(GRAMMARS.values()))
# What an instrument writes where it has no reading to give.
_NOT_READ = re.compile(
    r"[<>≤≥]=? ?([+-]?[0-9.,][0-9.,e+ -]*|[a-z.]{2,6})?|ovrflw|ovfl?|over(flow| ?range)?|under(flow| ?range)?"
    r"|out of range|sat(urated)?|n[./]? ?d\.?|not detected|no peak|b[dq]l|bl[do]q?|[*#]{2,}"
    r"|#(div/0!|value!|ref!|num!|name\?|null!)"
)


def _normal(text: str) -> str:
    """Full-width digits, typographic signs and narrow spaces as their plain kin. A superscript is no digit."""
    plain = "".join(
        sign if unicodedata.category(sign) == "No" else unicodedata.normalize("NFKC", sign) for sign in text[:400]
    )
    return plain.replace("−", "-").replace("’", "'") + text[400:]


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text if text.isascii() else _normal(text)))


def is_no_reading(text: str) -> bool:
    """Whether a cell is empty, or says that there is no reading."""
    return text.lower() in MISSING or bool(_NOT_READ.fullmatch(text.lower()))


class _Column(NamedTuple):
    """``typed`` holds the values known already, and ``text`` the cells at ``places``, which are still to be read.

    ``fits`` says by decimal mark which of ``text`` are numbers, and ``either`` which would differ between the two.
    """

    cells: pd.Series
    typed: np.ndarray
    places: np.ndarray
    text: pd.Series
    fits: dict[str, np.ndarray]
    either: np.ndarray

    def votes(self, mark: str) -> int:
        return int((self.fits[mark] & ~self.fits[_other(mark)]).sum())


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _is_stored(cell: Any) -> bool:
    """Whether a cell is a number already, which a float can hold."""
    return isinstance(cell, Real) and not isinstance(cell, bool) and not (isinstance(cell, int) and abs(cell) > 1e308)


def _all_plain(cells: pd.Series, decimal: str | None) -> _Column | None:
    """A long column at once, if its first cells show the mark and no cell needs more than that."""
    head, text = _examine(cells.iloc[:SAMPLE], decimal), pa.array(cells)
    mark = decimal or max(MARKS, key=head.votes)
    sure = decimal or head.votes(mark)
    if (mark == "," or not sure) and pc.any(pc.match_substring(text, ".")).as_py():
        return None
    empty = [cell for cell in cells.iloc[:SAMPLE].unique() if cell.lower() in MISSING]
    text = pc.if_else(pc.is_in(text, pa.array(empty, text.type)), None, text) if empty else text
    try:
        values = pc.cast(pc.replace_substring(text, ",", ".") if mark == "," else text, pa.float64())
    except pa.ArrowInvalid:
        return None
    if not pc.all(pc.is_finite(values)).as_py():
        return None
    return head._replace(cells=cells, typed=values.to_numpy(zero_copy_only=False))


def _examine(cells: pd.Series, decimal: str | None) -> _Column:
    if len(cells) > SAMPLE and cells.dtype == "str" and (plain := _all_plain(cells, decimal)) is not None:
        return plain
    if is_numeric(cells):
        # A float32 of 0.1 means 0.1.
        values = cells.astype("str").astype(float) if cells.dtype == np.float32 else cells
        none = np.zeros(0, dtype=bool)
        typed = values.to_numpy(dtype=float, na_value=np.nan)
        return _Column(cells, typed, np.zeros(0, dtype=int), cells.iloc[:0], dict.fromkeys(MARKS, none), none)
    typed = np.full(len(cells), np.nan)
    if cells.dtype == object:
        stored = [_is_stored(cell) for cell in cells]
        typed[stored] = cells[stored].to_numpy(dtype=float)
    text = text_of(cells)
    places = np.flatnonzero((text != "").to_numpy() & np.isnan(typed))
    text = text.iloc[places] if len(places) < len(text) else text
    plain, dotted = text.str.fullmatch(_PLAIN).to_numpy(), text.str.contains(".", regex=False).to_numpy()
    if not plain.all() and not text.str.isascii().all():
        text = text.map({cell: _normal(cell) for cell in text.unique()})
    either = text.str.fullmatch(_EITHER).to_numpy()
    fits = {".": plain.copy(), ",": plain & (~dotted | either)}
    for mark in MARKS if not plain.all() else ():
        fits[mark][~plain] = text[~plain].str.fullmatch(GRAMMARS[mark])
    return _Column(cells, typed, places, text, fits, either)


def _mark(sheet: Sheet, column: _Column, others: list[_Column]) -> str:
    """The decimal mark that the column shows; or else that the other columns show; or else the separator's usual one.

    A mark is never taken to separate thousands without evidence.
    """
    if any(column.votes(mark) for mark in MARKS) or not column.either.any():
        return max(MARKS, key=column.votes)
    if len(shown := [mark for mark in MARKS if any(other.votes(mark) for other in others)]) == 1:
        return shown[0]
    usual, text = "," if sheet.separator == ";" else ".", column.text
    # Beside 518, 1.260 may well be a thousand and more.
    hundreds = sheet.separator not in (",", "") and text.str.fullmatch("[0-9]{3}").any()
    if not hundreds and text[column.either].str.contains(usual, regex=False).all():
        return usual
    sheet.refuse(
        text,
        column.either,
        f"could have decimals or thousands, and no other number tells which. Say which mark is the decimal one, with "
        f"{option('decimal', '"point" or "comma"')}.",
    )


def _convert(sheet: Sheet, column: _Column, mark: str, may_lack: bool, remedy: str) -> pd.Series:
    cells, values, good = column.cells, column.typed.copy(), column.fits[mark]
    if not good.all():
        odd = column.text[~good]
        allowed = [cell for cell in odd.unique() if (is_no_reading(cell) if may_lack else cell.lower() in MISSING)]
        if (bad := ~odd.isin(allowed).to_numpy()).any():
            mixed = column.fits[_other(mark)][~good][bad][0]
            what = f"is not a number with a decimal {MARKS[mark]}" if mixed else "is not a number"
            sheet.refuse(odd, bad, f"{what}. Correct it{remedy}.")
    text = column.text if good.all() else column.text[good]
    if len(text):
        if (grouped := text.str.contains(f"[ '{_other(mark)}]").to_numpy()).any():
            if text.str.match("[+-]?[0-9]{5}").any() or grouped.sum() < text.str.match("[+-]?[0-9]{4}").sum():
                sheet.refuse(text, grouped, "separates thousands, as others in its column do not. Write all alike.")
            sheet.notes.append(
                f"Column {quoted(cells.name)} separates thousands in {counted(int(grouped.sum()), 'cell')}, such as "
                f"{quoted(text[grouped].iloc[0])}."
            )
            text = text.str.replace(f"[ '{_other(mark)}]", "", regex=True)
        text = text.str.replace(",", ".", regex=False) if mark == "," else text
        values[column.places[good]] = text.astype("float64[pyarrow]").to_numpy(dtype=float)
    if (bad := np.isinf(values)).any():
        sheet.refuse(cells, bad, f"is not a finite number. Correct it{remedy}.")
    return pd.Series(values, cells.index, name=cells.name)


def numbers(sheet: Sheet, columns: list[tuple[str, pd.Series]], decimal: str | None) -> list[pd.Series]:
    """Finite floats for each role's cells, with NaN where one is empty or, among responses, is not a reading."""
    remedies = {"y": ", or leave the cell empty to skip the reading", "x": "; the cell is empty only for an unknown"}
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        each = pool.map if len(columns[0][1]) > SAMPLE else map
        examined = list(each(lambda column: _examine(column[1], decimal), columns))
    marks = [decimal or _mark(sheet, column, examined) for column in examined]
    if "," in marks and (note := "Numbers have decimal commas.") not in sheet.notes:
        sheet.notes.append(note)
    return [
        _convert(sheet, column, mark, role == "y", remedies.get(role, ""))
        for (role, _), column, mark in zip(columns, examined, marks, strict=True)
    ]
