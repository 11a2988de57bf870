"""The text of cells, labels and headers.

A column may hold text from a CSV file, mixed Python objects from a workbook, or typed values from a DataFrame. These
functions give one view of all three: trimmed text, with "" for an empty cell.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

import pandas as pd
from pandas.api import types

# What is trimmed from the ends of a cell: spaces of every width, line ends, and marks that files begin or end with.
PADDING = " \t\r\n\x00\x1a\xa0\u2009\u200b\u202f\u3000\ufeff"
# The ways to say that a cell has no value, in lower case.
MISSING = frozenset(
    {"", "na", "nan", "-nan", "n/a", "n.a.", "n.a", "<na>", "nat", "null", "none", "missing"}
    | {"-", "--", "---", "–", "—", "."}
)
# A float holds every whole number below this exactly.
EXACT_INTEGERS = 2**53
# The units that may follow a header without brackets.
UNIT = (
    r"pp[mbt]v?|[kmμunp]?(?:g|mol|m)(?: ?[ /] ?[kmμud]?(?:l|g|mol))?|[mμun]?[va]|m?au|a u|cps|counts|%|°?[ck]|nm"
    r"|s|sec|min|h|hr|d|days|utc|local"
)


def cell_text(cell: object) -> str:
    """Return any cell as a person would type it.

    >>> [cell_text(cell) for cell in (" a ", 7.0, 0.5, None)]
    ['a', '7', '0.5', '']
    """
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        # The round trip replaces lone surrogates, which Arrow cannot store.
        return cell.encode(errors="replace").decode().strip(PADDING)
    # For a cell that holds a list, isna gives an array.
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < EXACT_INTEGERS:
        return str(int(cell))
    return str(cell)


def text_of(cells: pd.Series) -> pd.Series:
    """Return a sheet's column as text."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells
    return pd.Series([cell_text(cell) for cell in cells], cells.index, dtype="str", name=cells.name)


def is_numeric(cells: pd.Series) -> bool:
    """Return whether a column is stored as numbers, and so needs no parsing."""
    return bool(types.is_float_dtype(cells) or types.is_integer_dtype(cells))


def is_empty(cells: pd.Series) -> pd.Series:
    return cells.isna() if is_numeric(cells) else text_of(cells) == ""


def is_missing(cells: pd.Series) -> pd.Series:
    """Return which cells are empty, or say so."""
    return text_of(cells).str.lower().isin(MISSING)


def most_cells(cells: pd.Series, test: Callable[[str], object]) -> bool:
    """Return whether most of a column's filled cells pass a test, judged from about fifty that are evenly spread."""
    sampled = map(cell_text, cells.iloc[:: max(1, len(cells) // 50)])
    passed = [bool(test(text)) for text in sampled if text]
    return 2 * sum(passed) > len(passed)


def with_plain_type(column: pd.Series) -> pd.Series:
    """Return a DataFrame's column as a sheet holds it: in a NumPy type, or as trimmed text."""
    if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype) or column.dtype == object:
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.StringDtype):
        column = column.astype("str").fillna("").str.strip(PADDING)
    return column


def parse_labels(cells: pd.Series) -> pd.Series:
    """Return text as typed, with each accent stored one way. A label is never a number, so 007 keeps its zeros."""
    text = text_of(cells)
    return text if text.str.isascii().all() else text.str.normalize("NFC").str.replace("\xa0", " ")


def label_key(label: object) -> str:
    """Return what two spellings of one label share.

    >>> label_key("Std  1") == label_key("STD 1")
    True
    """
    return " ".join(unicodedata.normalize("NFKC", cell_text(label)).casefold().split())


@lru_cache(4096)
def plain_header(header: str) -> str:
    """Return a header without its case or punctuation."""
    return label_key(re.sub(r"[_.:#-]", " ", header[:200]))


@lru_cache(4096)
def bare_header(header: str) -> str:
    """Return a header without its case, punctuation or unit.

    >>> [bare_header(header) for header in (" Conc. (mg/L)", "signal_mV", "Date/Time", "signal_sd")]
    ['conc', 'signal', 'date time', 'signal sd']
    """
    # "(sd)" and "(se)" are no units: they make it a column of something else.
    words = re.sub(r" ?[(\[](?!s[de][)\]]).*", "", plain_header(header))
    return re.sub(rf" ?[ /,] ?(?:in )?(?:{UNIT})$", "", words).replace("/", " ")
