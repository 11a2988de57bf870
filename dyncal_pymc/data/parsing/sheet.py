"""``Sheet``: cells as they were saved, each of which knows its place.

Every source becomes a sheet before anything in it is interpreted. Rows keep their line numbers as titles and notes
are set aside, so a message can always name the cell that it is about.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.parsing.cells import cell_text, is_numeric
from dyncal_pymc.data.reading_record import Shown, shown_together
from dyncal_pymc.errors import DataError, printable, quoted

# The text of each cell of a few rows, by line or row number.
type Rows = dict[int, list[str]]


@dataclass(eq=False)
class Sheet:
    """A grid of cells. Methods take a column by its position, counted from 0.

    Attributes:
        source: What messages call the source.
        cells: Indexed by line or row, with columns numbered from 1 as in the source. A column of text is trimmed,
            with "" for an empty cell.
        notes: What the user is to be told. Sheets that are cut from this one add to the same list.
        headers: One for each column, or None until they are found.
        separator: That of a text file.
        widths: How many cells each line of a text file really had.
        counts_from_1904: Whether it is of a workbook whose day 0 is 1904-01-01, as on older Macs.
        warnings: Reasons to doubt that it has been understood. They are shared as the notes are.
        units: By column, what a row of units under the header says.
        shown: What the cells that were parsed so far show of how they are written. All sheets of a source share it.
        shown_elsewhere: The same for the other files of the record.
    """

    source: str
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    headers: list[str] | None = None
    separator: str = ""
    widths: pd.Series | None = None
    counts_from_1904: bool = False
    warnings: list[str] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    shown: Shown = field(default_factory=dict)
    shown_elsewhere: Shown = field(default_factory=dict)

    @property
    def row_noun(self) -> str:
        """What messages call a row: "line" in a text file, and otherwise "row"."""
        return str(self.cells.index.name)

    @property
    def column_count(self) -> int:
        return int(self.cells.shape[1])

    @property
    def has_header(self) -> bool:
        return any(self.headers or ())

    def title(self, position: int) -> str:
        """A column's header, or failing that its number."""
        if self.headers and self.headers[position]:
            return self.headers[position]
        return str(position + 1)

    def column(self, position: int) -> pd.Series:
        """A column's cells, named by its title."""
        return self.cells.iloc[:, position].rename(self.title(position))

    def keeping(self, rows: slice | BoolArray) -> Self:
        """A sheet of these rows alone."""
        widths = None if self.widths is None else self.widths.iloc[rows]
        return replace(self, cells=self.cells.iloc[rows], widths=widths)

    def copy(self) -> Self:
        """The same cells, with notes and warnings of their own from here on."""
        return replace(self, notes=list(self.notes), warnings=list(self.warnings))

    def with_column(self, position: int, cells: pd.Series) -> Self:
        """A sheet that has other cells in one column."""
        changed = self.cells.copy(deep=False)
        changed.isetitem(position, cells.array)
        return replace(self, cells=changed)

    def emptied(self, position: int, rows: BoolArray) -> Self:
        """A sheet in which these cells of one column are empty."""
        if not rows.any():
            return self
        cells = self.column(position)
        if is_numeric(cells):
            return self.with_column(position, cells.where(~rows))
        return self.with_column(position, cells.where(~rows, ""))

    def show(self, name: str, examples: list[Any]) -> None:
        """Add to what the source has shown."""
        if examples:
            self.shown.update(shown_together(self.shown, {name: examples}))

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.source}: {text}")

    def rows(self, positions: slice | IntArray) -> Rows:
        """A few rows as text."""
        if not isinstance(positions, slice) and len(positions) == 0:
            # Even to take no rows, Arrow would join each column's pieces.
            return {}
        chosen = self.cells.iloc[positions]
        rows = {}
        for number, row in zip(chosen.index, chosen.to_numpy(dtype=object), strict=True):
            rows[number] = [cell_text(cell) for cell in row]
        return rows

    def refuse(self, cells: pd.Series, bad: ArrayLike, complaint: str) -> NoReturn:
        """Raise for the first bad cell of a column. ``complaint`` follows the cell's text."""
        first = int(np.argmax(bad))
        others = int(np.count_nonzero(bad)) - 1
        place = f"{self.source}, {self.row_noun} {printable(cells.index[first])}, column {quoted(cells.name)}"
        message = f"{place}: {quoted(cell_text(cells.iloc[first]))} {complaint}"
        if others:
            message += f" The column has {others:,} more like it."
        raise DataError(message)

    def refuse_any(self, cells: pd.Series, bad: pd.Series | BoolArray, complaint: str) -> None:
        """``refuse``, if any cell is bad."""
        if bad.any():
            self.refuse(cells, bad, complaint)
