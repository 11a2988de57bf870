"""The text of a cell, and whether it is empty.

A column may hold text from a CSV file, mixed Python objects from a workbook, or typed values from a DataFrame. These
functions give one view of all three: trimmed text, with "" for an empty cell.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from dyncal_pymc.arrays import BoolArray

# What is trimmed from the ends of a cell: spaces of every width, line ends, and marks that files begin or end with.
PADDING = " \t\r\n\x00\x1a\xa0\u2009\u200b\u202f\u3000\ufeff"
# The ways to say that a cell has no value, in lower case.
MISSING = frozenset(
    {"", "na", "nan", "-nan", "n/a", "n.a.", "n.a", "<na>", "nat", "null", "none", "missing"}
    | {"-", "--", "---", "–", "—", "."}
)
# A float holds every whole number below this exactly.
EXACT_INTEGERS = 2**53


def cell_text(cell: object) -> str:
    """Any cell as a person would type it.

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
    """A sheet's column as trimmed text, with "" for an empty cell."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells
    return pd.Series([cell_text(cell) for cell in cells], cells.index, dtype="str", name=cells.name)


def is_missing(text: pd.Series) -> BoolArray:
    """Which cells are empty, or say so."""
    lengths = pc.binary_length(pa.array(text)).to_numpy()
    missing = lengths == 0
    # Looking up a million cells is slow, and needless if all are as long as dates are.
    longest_word = max(map(len, MISSING))
    if (lengths[~missing] <= longest_word).any():
        missing |= text.str.lower().isin(MISSING).to_numpy()
    return np.asarray(missing)


def is_empty(cells: pd.Series) -> BoolArray:
    """Which cells of a sheet's column hold nothing at all."""
    return np.asarray(pd.isna(cells.array) if is_numeric(cells) else text_of(cells).array == "")


def is_numeric(cells: pd.Series) -> bool:
    """Whether a column is stored as numbers, and so needs no parsing."""
    return bool(types.is_float_dtype(cells) or types.is_integer_dtype(cells))


def with_plain_type(column: pd.Series) -> pd.Series:
    """A DataFrame's column as a sheet holds it: in a NumPy type, or as trimmed text."""
    if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype) or column.dtype == object:
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.StringDtype):
        column = column.astype("str").fillna("").str.strip(PADDING)
    return column
