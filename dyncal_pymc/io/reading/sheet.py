"""``Sheet``: cells as they were saved, each of which knows its place."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from dyncal_pymc.errors import DataError, printable, quoted

PADDING = " \t\r\n\x00\x1a\xa0\u2009\u200b\u202f\u3000\ufeff"
MISSING = frozenset(
    {"", "na", "nan", "-nan", "n/a", "n.a.", "n.a", "#n/a", "#na", "#nv", "<na>", "nat", "null", "none", "missing"}
    | {"-", "--", "---", "–", "—", "."}
)


@dataclass(eq=False)
class Sheet:
    """``cells`` is indexed by line or row, and its columns are numbered from 1, as in the source.
    A column of text is trimmed, with "" for an empty cell.

    ``headers`` is None until they are found. A text file has a ``separator``, and ``widths``: how many cells each
    line really had. ``notes`` gathers what the user is to be told.
    """

    source: str
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    headers: list[str] | None = None
    separator: str = ""
    widths: pd.Series | None = None

    @property
    def unit(self) -> str:
        return str(self.cells.index.name)

    def title(self, position: int) -> str:
        """A column's header, or failing that its number."""
        return (self.headers and self.headers[position]) or str(position + 1)

    def column(self, position: int) -> pd.Series:
        return self.cells.iloc[:, position].rename(self.title(position))

    def keeping(self, rows: Any) -> Self:
        """The rows of a mask or a slice."""
        return replace(
            self, cells=self.cells.iloc[rows], widths=None if self.widths is None else self.widths.iloc[rows]
        )

    def rows(self, which: slice | np.ndarray) -> dict[int, list[str]]:
        """A few rows as text, by place."""
        # Even to take no rows, Arrow joins a column's pieces.
        some = self.cells.iloc[which if isinstance(which, slice) or len(which) else slice(0)]
        return {
            place: [cell_text(cell) for cell in row]
            for place, row in zip(some.index, some.to_numpy(dtype=object), strict=True)
        }

    def refuse(self, cells: pd.Series, bad: Any, complaint: str) -> NoReturn:
        """Raise for the first bad cell of a column. ``complaint`` follows the cell's text."""
        first, others = int(np.argmax(bad)), int(np.sum(bad)) - 1
        more = f" The column has {others:,} more like it." if others else ""
        place = f"{self.source}, {self.unit} {printable(cells.index[first])}, column {quoted(cells.name)}"
        raise DataError(f"{place}: {quoted(cell_text(cells.iloc[first]))} {complaint}{more}")


def cell_text(cell: Any) -> str:
    """Any cell as a person would type it."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return cell.encode(errors="replace").decode().strip(PADDING)
    if pd.isna(cell) is True:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else str(cell)


def text_of(cells: pd.Series) -> pd.Series:
    """A column as trimmed text, with "" for an empty cell."""
    if not isinstance(cells.dtype, pd.StringDtype):
        return pd.Series([cell_text(cell) for cell in cells], cells.index, dtype="str", name=cells.name)
    return cells


def is_missing(text: pd.Series) -> np.ndarray:
    """Which cells are empty, or say so."""
    lengths = pc.binary_length(pa.array(text)).to_numpy()
    found = lengths == 0
    if (lengths[~found] <= max(map(len, MISSING))).any():
        found |= text.str.lower().isin(MISSING).to_numpy()
    return np.asarray(found)


def is_numeric(cells: pd.Series) -> bool:
    return bool(types.is_float_dtype(cells) or types.is_integer_dtype(cells))


def column_number(letters: str) -> int:
    """A spreadsheet's column, counted from 1."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


class Range(NamedTuple):
    """The first and last row and column, counted from 1."""

    top: int = 1
    left: int = 1
    bottom: int = 2**40
    right: int = 2**40

    @classmethod
    def of(cls, text: str | None) -> "Range":
        """From ``A2:B9``. Either corner may lack its column or its row.

        >>> Range.of("B2:AA9")
        Range(top=2, left=2, bottom=9, right=27)
        """
        if text is None:
            return cls()
        if found := re.fullmatch(
            r"([A-Za-z]{0,3})([0-9]{0,9}):([A-Za-z]{0,3})([0-9]{0,9})", str(text).replace("$", "")
        ):
            corners = [int(found[2] or 0), column_number(found[1]), int(found[4] or 0), column_number(found[3])]
            made = cls._make(given or usual for given, usual in zip(corners, cls(), strict=True))
            if made.top <= made.bottom and made.left <= made.right:
                return made
        raise DataError(f"cells cannot be {quoted(text)}. Give a range such as A2:B9, A:C or 5:40.")
